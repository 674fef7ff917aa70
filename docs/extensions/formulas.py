"""Formulas as MathML, which browsers set themselves. MathJax would come from the network."""

import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

FONT = "STIXTwoMath-Regular.ttf"  # by the STIX Fonts project, under the Open Font License


def mathml(latex: str, display: str) -> str:
    """The font's italic kappa looks like an x, and our formulas have both. So it is set upright."""
    upright = '<mi mathvariant="normal">&#x003BA;</mi>'
    return convert(latex, display=display).replace("<mi>&#x003BA;</mi>", upright)


def write_mathml(translator: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="math">{mathml(node.astext(), "block")}</div>')
    else:
        translator.body.append(mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def copy_font(app: Any, error: Exception | None) -> None:
    """Large brackets and sums need a math font, which many computers and phones lack."""
    if error is None:
        shutil.copy(str(files("ziamath") / "fonts" / FONT), Path(app.outdir) / "_static")


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("build-finished", copy_font)
