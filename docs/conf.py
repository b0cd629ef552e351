"""Sphinx's settings. The build needs no network."""

import re

import skhamming

project = "skhamming"
copyright = "2026, the skhamming developers"
release = skhamming.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
smartquotes = False  # they would turn the quotes in default="auto" the wrong way
toc_object_entries_show_parents = "hide"

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "parallel": 2,
}

html_theme = "pydata_sphinx_theme"
html_title = "skhamming"
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6}
html_sidebars = {name: [] for name in ("quickstart", "benchmarks", "contributing")}


def unlink(app, what, name, obj, options, lines):
    """Inherited docstrings need scikit-learn's manual and MathJax, both out of reach offline."""
    lines[:] = [re.sub(r":ref:`(.*?) <r2_score>`", r"\1", line) for line in lines]
    lines[:] = [re.sub(r":math:`(.*?)`", r"``\1``", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", unlink)
