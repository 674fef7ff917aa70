"""Sphinx's settings for the docs site, which `make docs` builds. Its pages load nothing remote."""

from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from latex2mathml.converter import convert

import platoon_env

project, release = "platoon-env", platoon_env.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"platoon-env {release}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["style"], ["site.css"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # what single backticks mean in a docstring
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar = True
nb_execution_mode, nb_execution_timeout = "cache", 600
nb_execution_raise_on_error = nb_execution_in_temp = True

RESULT_TYPES = ["Counts", "Estimate", "Grade", "Mistake", "Results", "Run", "Simulation"]
RESULT_TYPES += ["SitePlan", "Solution", "Task"]

# A page has no kernel, so this hidden first cell swaps each widget for something static.
WITHOUT_WIDGETS = """
from IPython.display import HTML
import platoon_env.lessons
from platoon_env.lessons.figures.sliders import Experiment

Experiment.__call__ = lambda experiment: HTML(experiment.first_picture())
platoon_env.lessons.play = lambda *_, **__: HTML("<em>In the notebook, you can play here.</em>")
"""


def copy_lessons(app: Any) -> None:
    folder = Path(app.srcdir) / "lessons"
    folder.mkdir(exist_ok=True)
    for path in Path(platoon_env.__file__).with_name("lessons").glob("*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        hidden = {"id": "without-widgets", "metadata": {"tags": ["remove-cell"]}}
        notebook.cells.insert(0, nbformat.v4.new_code_cell(WITHOUT_WIDGETS, **hidden))
        nbformat.write(notebook, folder / path.name)


def write_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers set MathML themselves, whereas MathJax would come from the network."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def hide_constructor(_app: Any, _what: str, name: str, *_: Any) -> tuple[str, None] | None:
    """Users are given these types, and never make one."""
    return ("", None) if name.removeprefix("platoon_env.") in RESULT_TYPES else None


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("config-inited", lambda app, _: copy_lessons(app))
