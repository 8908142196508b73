"""The manual's code runs and prints what the pages show, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import sktime_bin as sb

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
# A text block that directly follows a Python block is its output.
BLOCK = re.compile(r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
CODE = {page: blocks for page, text in PAGES.items() if (blocks := BLOCK.findall(text))}
DECIMAL = re.compile(r"-?\d+\.\d+")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", PAGES[page], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def agrees(printed, shown):
    """Spacing is free, and a decimal may round the other way in its last digit."""
    words, shown_words = (DECIMAL.sub(" # ", text).split() for text in (printed, shown))
    return words == shown_words and all(
        abs(float(number) - float(expected)) < 1.5 * 10 ** -len(expected.partition(".")[2])
        for number, expected in zip(DECIMAL.findall(printed), DECIMAL.findall(shown), strict=True)
    )


def test_a_stale_output_is_noticed():
    assert agrees("DM   0.25  -0.0\n", "DM 0.26 0.0")
    for stale in ("DM 0.27 3", "DO 0.25 3", "DM 0.25 4", "DM 0.25", "DM -0.25 3"):
        assert not agrees("DM 0.25 3", stale), stale


@pytest.mark.parametrize("page", CODE, ids=lambda page: page.name)
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A page's blocks share their variables, as they would for a reader. Our warnings fail it."""
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for number, (code, shown) in enumerate(CODE[page], start=1):
        name = f"{page.name}, block {number}"
        with pd.option_context("display.width", 80, "display.max_columns", 20):
            exec(compile(code, name, "exec"), variables)
        printed = capsys.readouterr().out
        assert not shown or agrees(printed, shown), f"{name} now prints:\n{printed}"
    plt.close("all")
    modules = [getattr(value, "__module__", "") for value in variables.values()]
    assert any(module.startswith("sktime_bin") for module in modules)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/(\w+\.md)\)", PAGES[ROOT / "README.md"]))
    assert listed == {page.name for page in PAGES} - {"README.md", "index.md"}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/reference.rst").read_text(), re.MULTILINE)
    public = []
    for name in sb.__all__:
        public += getattr(getattr(sb, name), "__all__", [name])
    assert sorted(listed) == sorted(public)
