"""Reading and writing YAML configs, within limits of size.

YAML alone cannot tell the number 10 from a channel named ``010``. The reader therefore keeps the
text of such values, and :func:`~spdnet_lightning.core.config.merge` decides by the setting's type.
"""

import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from spdnet_lightning.core import limits
from spdnet_lightning.core.errors import InputError, suggest, warn
from spdnet_lightning.core.text import decode

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LONGEST_NUMBER = 400
_CURLY_QUOTES = re.compile(r"((?:^|[:,\[{]) *)[“„‘]([^“”‘’'\n]*)[”“’](?=$|[\s,:\]}])")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Ambiguous:
    """A value that would lose its spelling as a number or a truth value: ``010``, ``yes``."""

    text: str
    value: bool | int | float


class _AmbiguousInt(Ambiguous, int): ...


class _AmbiguousFloat(Ambiguous, float): ...


class _AmbiguousWord(Ambiguous, str): ...


def shipped_folder() -> Path:
    """The shipped configs: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def read_config(name: str | Path) -> dict[str, Any]:
    """Read a config file, or a shipped one as ``demo``, ``demo.yaml`` or ``configs/demo.yaml``."""
    if not (path := Path(name)).is_file():
        shipped = {one.stem: one for one in sorted(shipped_folder().glob("*.yaml"))}
        stem = path.as_posix().removeprefix("configs/").removesuffix(".yaml")
        if stem not in shipped:
            raise InputError(
                f"'{name}' is neither a file nor a shipped config. {suggest(stem, shipped)}"
            )
        path = shipped[stem]
    if path.stat().st_size > limits.MAX_CONFIG_BYTES:
        raise InputError(f"{path} is over 1 MB, which is too large for a config. Is it YAML?")
    config = parse_yaml(_without_title(decode(path.read_bytes(), path), path), str(path))
    if not isinstance(config, dict):
        raise InputError(f"{path} holds no 'key: value' settings. Start from configs/files.yaml.")
    return config


def _without_title(text: str, path: Path) -> str:
    """Blank the lines of prose above the first setting, so that line numbers still hold."""
    lines = re.sub(r"(?m)^```\w*$", "", text.rstrip("\x1a")).split("\n")
    filled = [n for n, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
    for number, following in itertools.pairwise(filled):
        indents = [len(lines[n]) - len(lines[n].lstrip()) for n in (number, following)]
        if re.search(r"[:=]|^\s*[-%{\[]", lines[number]) or indents[1] > indents[0]:
            break
        warn(f"{path}, line {number + 1} is not a setting, so it was skipped as a title.")
        lines[number] = ""
    return "\n".join(lines)


def parse_yaml(text: str, origin: str) -> Any:
    """Parse ``text``, forgiving tabs and curly quotes; ``origin`` names it in errors."""
    text = _CURLY_QUOTES.sub(r"\1'\2'", text)
    lines = [line.expandtabs(4).replace("\xa0", " ").rstrip() for line in text.split("\n")]
    try:
        root = yaml.compose(textwrap.dedent("\n".join(lines)), Loader=yaml.BaseLoader)
        return None if root is None else _value_of(root, origin, itertools.count(1))
    except RecursionError:
        raise InputError(
            f"{origin} is nested more than {limits.MAX_CONFIG_DEPTH} levels deep. Flatten it, and "
            "check that no alias refers to itself."
        ) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "unreadable character"
        raise InputError(
            f"{origin}{place} is not valid YAML: {problem}. Check brackets, quotes and indents."
        ) from None


def dump_config(config: dict[str, Any]) -> str:
    """YAML that :func:`parse_yaml` reads back to the same values."""
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _value_of(node: yaml.Node, origin: str, count: Iterator[int], depth: int = 1) -> Any:
    """A YAML node as Python values, which are counted so that aliases cannot explode."""
    if depth > limits.MAX_CONFIG_DEPTH:
        raise RecursionError
    if next(count) > (most := limits.MAX_CONFIG_VALUES):
        raise InputError(f"{origin} expands to over {most} values. Use fewer aliases.")
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else _unquoted(node.value)
    if isinstance(node, yaml.SequenceNode):
        return [_value_of(item, origin, count, depth + 1) for item in node.value]
    inherited: dict[str, Any] = {}
    values: dict[str, Any] = {}
    for key_node, value_node in node.value:
        place = f"{origin}, line {key_node.start_mark.line + 1}"
        if not isinstance(key_node, yaml.ScalarNode):
            raise InputError(f"{place}: put quotes around a value that holds {{ }} or [ ].")
        if (key := key_node.value) in values:
            raise InputError(f"{place}: '{key}' is set twice. Keep one.")
        value = _value_of(value_node, origin, count, depth + 1)
        parents = value if isinstance(value, list) else [value]
        if key == "<<" and all(isinstance(parent, dict) for parent in parents):
            for parent in parents:
                inherited = parent | inherited
        else:
            values[key] = value
    return inherited | values


def is_null(text: str) -> bool:
    """Whether ``text`` is one of YAML's spellings of None."""
    return text.lower() in ("", "~", "null")


def _unquoted(text: str) -> Any:
    value: bool | int | float
    spelled: Ambiguous
    if text.lower() in _TRUTH:
        value, spelled = _TRUTH[text.lower()], _AmbiguousWord(text)
    elif not _NUMBER.fullmatch(text) or len(text) > _LONGEST_NUMBER:
        return None if is_null(text) else text
    elif text.lstrip("+-").isdigit():
        value, spelled = int(text), _AmbiguousInt(text)
    else:
        value, spelled = float(text), _AmbiguousFloat(text)
    if str(value).lower() == text:
        return value
    spelled.text, spelled.value = text, value
    return spelled
