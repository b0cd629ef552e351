"""Sphinx's settings. The build needs no network."""

import re
from importlib.resources import files

from docutils import nodes
from latex2mathml.converter import convert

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
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
smartquotes = False  # they would turn the quotes in default="auto" the wrong way
toc_object_entries_show_parents = "hide"

autodoc_typehints = "none"
numpydoc_show_class_members = False

TASKS = ["households", "tumors", "selection", "segmentation", "factorial", "own_model", "workflow"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*$",
    "subsection_order": [f"../examples/{task}" for task in TASKS],
    "within_subsection_order": "NumberOfCodeLinesSortKey",  # the simplest first
    "download_all_examples": False,
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "parallel": 2,
}

html_theme = "pydata_sphinx_theme"
html_title = "skhamming"
# Browsers draw large operators and brackets well only in a font made for mathematics.
html_static_path = ["_static", str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf")]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 7}
html_sidebars = {name: [] for name in ("quickstart", "changelog", "contributing")}


def unlink(app, what, name, obj, options, lines):
    """Inherited docstrings need scikit-learn's manual, which is out of reach offline."""
    lines[:] = [re.sub(r":ref:`(.*?) <\w+_score>`", r"\1", line) for line in lines]


def typeset(translator, node):
    """Write an equation as MathML, which browsers draw with no script and no network."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x223C;</mo>")  # \sim is a relation
    translator.body.append(f'<div class="equation">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("autodoc-process-docstring", unlink)
