"""Sphinx's settings for the manual, which `make docs` builds."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("_sphinx")))

project = "Flowhold"
release = installed_version("flowhold")
extensions = ["myst_parser", "sphinx.ext.autodoc", "manual_navigation", "manual_api"]
source_suffix = {".md": "markdown"}

# A forge makes the same anchors of headings, so one link works in both places.
myst_heading_anchors = 6
smartquotes = False  # it would turn the dashes of --app into one
highlight_language = "text"

# Docstrings put code between single backticks, as Markdown does.
default_role = "literal"
add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_mock_imports = ["aws_cdk", "constructs", "jsii", "pydantic_ai", "strands"]
maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"Flowhold {release}"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a browser does not let a page on disk fetch the excerpts
