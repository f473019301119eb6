"""Check the built site: its examples can be copied, and its search finds what people ask for."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

SITE = Path(__file__).parents[1] / "build" / "site"
SEARCHES = ("my own data", "hyperparameters", "Grad-CAM")


def faults_in_reference(page: str) -> Iterator[str]:
    """What is wrong with the HTML of the Python reference."""
    if "&gt;&gt;&gt;" not in "".join(re.findall(r"(?s)<pre>.*?</pre>", page)):
        yield "The Python reference shows no example as code."
    prose = re.sub(r"(?s)<pre>.*?</pre>", "", page)
    # Markdown takes a prompt outside a code block for three nested quotations.
    garbled = r"<blockquote>\s*<blockquote>|&gt;&gt;&gt;|<p>(?:Args|Attributes|Returns|Raises):"
    for found in re.finditer(garbled, prose):
        heading = re.findall(r'<h\d id="([^"]+)"', prose[: found.start()])[-1:]
        yield f"The docstring of {''.join(heading)} is garbled. Check its sections and indents."


def unanswered_searches(index: str) -> Iterator[str]:
    """A line for each phrase that no section of the search index holds."""
    sections = [f"{item['title']} {item['text']}".lower() for item in json.loads(index)["items"]]
    for phrase in SEARCHES:
        if not any(phrase.lower() in " ".join(section.split()) for section in sections):
            yield f"A search for '{phrase}' finds no page."


if __name__ == "__main__":
    faults = [
        *faults_in_reference((SITE / "reference" / "python.html").read_text("utf-8")),
        *unanswered_searches((SITE / "search.json").read_text("utf-8")),
    ]
    sys.exit("\n".join(faults) or None)
