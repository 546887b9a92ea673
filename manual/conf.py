"""Sphinx's settings."""

from pdecredit import __version__

project = html_title = "pdecredit"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "manual.formulas", "manual.reference"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "literal"  # docstrings put code between single backticks

add_module_names = False
autodoc_typehints = "none"  # the reference copies them from the source, where ArrayLike is still one word
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
