"""Sphinx's settings for the docs site, which `make docs` builds. Its pages load nothing remote."""

import sys
from pathlib import Path

import platoon_env

sys.path.insert(0, str(Path(__file__).parent))

project, release = "platoon-env", platoon_env.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
extensions += [f"extensions.{name}" for name in ("formulas", "generated", "lessons", "links")]
html_theme, html_title = "furo", f"platoon-env {release}"
html_show_copyright = html_copy_source = html_domain_indices = False
html_static_path, html_css_files, html_js_files = ["style"], ["site.css"], ["tables.js"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # what single backticks mean in a docstring
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"  # a docstring's prompts and results
copybutton_selector = "div.highlight pre:not(.cell_output pre, .highlight-text pre)"
nb_execution_mode, nb_execution_timeout = "cache", 600
nb_execution_raise_on_error = nb_execution_in_temp = True
nb_output_stderr = "remove"  # the progress of a slow solve
nb_merge_streams = True
