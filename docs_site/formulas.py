"""A Markdown extension that turns formulas into MathML, which browsers draw by themselves."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Editors read roles such as :class: in docstrings; a page shows just the name.
ROLE = re.compile(r":(?:class|meth|func|attr|mod):<code>~?")


class Formulas(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Converter(md), "formulas", priority=0)


class _Converter(Postprocessor):
    def run(self, text: str) -> str:
        return ROLE.sub("<code>", FORMULA.sub(_mathml, text))


def _mathml(match: re.Match[str]) -> str:
    tag, latex = match.groups()
    formula = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="arithmatex">{formula}</{tag}>'
