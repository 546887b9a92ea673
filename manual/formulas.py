"""A Sphinx extension: TeX becomes MathML as the site is built, so a page needs no script, and a bad formula warns."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_UNKNOWN_COMMAND = re.compile(r"\\[A-Za-z]+")  # the converter passes these through


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))


def _visit(page: HTML5Translator, formula: nodes.math | nodes.math_block) -> None:
    tag, display = ("div", "block") if isinstance(formula, nodes.math_block) else ("span", "inline")
    markup = convert(formula.astext().strip(), display=display)
    if unknown := _UNKNOWN_COMMAND.search(markup):
        logging.getLogger(__name__).warning("%s is not a known command", unknown[0], location=formula)
    page.body.append(f'<{tag} class="math">{markup}</{tag}>')
    raise nodes.SkipNode
