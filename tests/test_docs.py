"""The manual's code runs, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sktime_bin as sb

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
CODE = {
    page: blocks
    for page, text in PAGES.items()
    if (blocks := re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
}


def anchors(page):
    titles = re.findall(r"^#+ (.*)", PAGES[page], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", CODE, ids=lambda page: page.name)
def test_code_runs_without_a_warning_of_ours(page, tmp_path, monkeypatch):
    """A page's blocks share their variables, as they would for a reader."""
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for number, block in enumerate(CODE[page], start=1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), variables)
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
