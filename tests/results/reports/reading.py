"""Awkward names, and ways to read a report back."""

import html
import re
from xml.etree import ElementTree

import pandas as pd

CLASSES = ["$\\nomath$", "=1+1 <b>&"]
CHANNELS = ["C3", "=A1 $_^$", "<i>左</i>", "C4"]
DATASET = "<script>x()</script>"
PIPELINE = "=B2 $\\no$ <u>"


def text(folder):
    page = (folder / "report.html").read_text("utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def drawn(folder):
    return {path.stem for path in (folder / "figures").glob("*.svg")}


def labels(folder, name):
    tree = ElementTree.parse(folder / "figures" / f"{name}.svg")
    return [node.text for node in tree.iterfind(".//{*}text")]


def numbers(folder, name):
    return pd.read_csv(folder / "figures" / f"{name}.csv")
