"""Builds the site. The pages' links are written for the repository, and are adapted here."""

import inspect
import re
from pathlib import Path
from typing import Any

import sktime_bin

ROOT = Path(__file__).resolve().parents[1]

project = "sktime_bin"
release = sktime_bin.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
nitpicky = True
smartquotes = False  # They would curl the quotes of an option's values.
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # The docstrings give the types, with their shapes.
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars: dict[str, list[str]] = {"index": [], "gallery/tutorial": []}

_LINKS = [
    (r"\]\(docs/", "]("),
    (r"\]\((?:\.\./)?examples/(\w+)\.py\)", r"](gallery/\1.rst)"),
    (r"\]\(LICENSE\)", "](../LICENSE)"),
    (r"\[`([\w.]+)`\]\(reference\.rst\)", r"{py:obj}`\1 <.\1>`"),
]


def _adapt_page(app: Any, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = (ROOT / "README.md").read_text(encoding="utf-8") + "\n" + source[0]
    for pattern, replacement in _LINKS:
        source[0] = re.sub(pattern, replacement, source[0])


def _skip_member(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> Any:
    """Keep only the methods and properties that this package defines."""
    function = getattr(member, "fget", getattr(member, "__func__", member))
    is_ours = inspect.isfunction(function) and function.__module__.startswith("sktime_bin")
    return None if is_ours else True


def setup(app: Any) -> None:
    app.connect("source-read", _adapt_page)
    app.connect("autodoc-skip-member", _skip_member)
