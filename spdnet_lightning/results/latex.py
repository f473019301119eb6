"""Tables as LaTeX that pdflatex compiles without any package. Users' text stays text."""

import re
import unicodedata
from collections.abc import Sequence

# Columns with longer text than this are wrapped, and share most of the line.
MOST_LETTERS = 32
_SYMBOLS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "µ": r"$\mu$",
    "χ": r"$\chi$",
    "²": "$^2$",
    "₂": "$_2$",
    "…": r"\dots{}",
}
# The accents that LaTeX's default font encoding can put on a letter.
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0308\u030a\u030c\u0327]")


def escape(text: str) -> str:
    """Text for LaTeX. A character that the default fonts lack is written as its code point."""
    return "".join(map(_escape_character, " ".join(text.split())))


def _escape_character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    is_latin = character < "\u0180" and _ACCENTED.fullmatch(unicodedata.normalize("NFD", character))
    if " " <= character <= "~" or character in "ßæÆøØłŁ" or is_latin:
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"


def to_latex(
    name: str, caption: str, rows: Sequence[Sequence[str]], is_numeric: Sequence[bool]
) -> str:
    """A ``table`` with the label ``tab:name``. The first of ``rows`` holds the headings."""
    is_long = [
        max(map(len, column[1:]), default=0) > MOST_LETTERS for column in zip(*rows, strict=True)
    ]
    wrapped = f"p{{{0.6 / max(sum(is_long), 1):.2f}\\linewidth}}"
    alignment = "".join(
        "r" if numeric else wrapped if long else "l"
        for numeric, long in zip(is_numeric, is_long, strict=True)
    )
    heading, *body = (
        " & ".join(escape(re.sub(r"^-(?=\d)", "−", cell)) for cell in row) + r" \\" for row in rows
    )
    lines = [
        *(r"\begin{table}", r"\centering\small", rf"\caption{{{escape(caption)}}}"),
        *(rf"\label{{tab:{name}}}", rf"\begin{{tabular}}{{{alignment}}}"),
        *(r"\hline", heading, r"\hline", *body, r"\hline"),
        *(r"\end{tabular}", r"\end{table}"),
    ]
    return "\n".join(lines) + "\n"
