"""Flags that set a config's keys. Any key is a flag, so none needs to be declared by hand."""

import argparse
import ast
import importlib.util
import re
import sys
from argparse import BooleanOptionalAction
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from spdnet_lightning.core.config import Config, import_class, merge
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.merging import FlagText

CONFIG_HELP = "A YAML file, or the name of a shipped config. May be repeated; later ones win."
_LIGHTNING_FLAG = re.compile(
    r"--(model|optimizer|lr_scheduler)(?:[.=]|$)"
    r"|--(trainer)\.(?:callbacks|logger|plugins|profiler|strategy)(?:[.+=]|$)"
)
_TRUTH_WORDS = ("true", "false", "yes", "no", "on", "off", "1", "0", "null")
_METAVARS = {"Names": "A,B", "Path": "PATH", "tuple": "LIST", "[Ii]nt": "N", "[Ff]loat": "NUMBER"}


def add_settings(parser: Any, schema: str) -> None:
    """Give a parser, or one of its groups, a flag for each field of a Config.

    ``schema`` is the path of that class within the package. Its docstring is the flags' help. What
    the user gives arrives as the mapping ``arguments.settings``, ready for ``parse`` or ``merge``.
    """
    is_switch = dict(parser.get_default("is_switch") or {})
    for name, (annotation, text) in _fields(f"spdnet_lightning.{schema}").items():
        is_switch[name] = annotation in ("bool", "bool | None")
        metavar = next((_METAVARS[k] for k in _METAVARS if re.search(k, annotation)), "VALUE")
        form = {"action": BooleanOptionalAction} if is_switch[name] else {"metavar": metavar}
        parser.add_argument(f"--{name}", default=argparse.SUPPRESS, help=text, **form)
    parser.set_defaults(is_switch=is_switch)


def _fields(path: str) -> dict[str, tuple[str, str]]:
    """Each field's type and help, read from the source so that ``--help`` need not import torch."""
    module, _, name = path.rpartition(".")
    spec = importlib.util.find_spec(module)
    assert spec and spec.origin, module
    body = ast.parse(Path(spec.origin).read_text("utf-8")).body
    homes = {a.name: n.module for n in body if isinstance(n, ast.ImportFrom) for a in n.names}
    (cls,) = (node for node in body if isinstance(node, ast.ClassDef) and node.name == name)
    attributes = (ast.get_docstring(cls) or "").partition("Attributes:\n")[2].partition("\n\n")[0]
    meanings = dict(re.findall(r"(?ms)^    (\w+): (.+?)(?=^    \w|\Z)", attributes))
    fields: dict[str, tuple[str, str]] = {}
    for base in map(ast.unparse, cls.bases):
        fields |= {} if base == Config.__name__ else _fields(f"{homes.get(base, module)}.{base}")
    for node in cls.body:
        if isinstance(node, ast.AnnAssign) and (key := ast.unparse(node.target)) not in fields:
            text = meanings.get(key, "").replace("``", "").replace("%", "%%")
            default = ast.unparse(node.value).removeprefix("Path") if node.value else ""
            if re.fullmatch(r"\(?([-\d., ]+|'.+'|True)\)?", default):
                shown = default.strip("()'").replace("True", "true")
                text += f" (default: {f'[{shown}]' if ',' in shown else shown})"
            fields[key] = ast.unparse(node.annotation), text
    return fields


def parse_command(
    parser: argparse.ArgumentParser, command: str, words: Sequence[str]
) -> tuple[argparse.Namespace, dict[str, Any]]:
    """A command's arguments, and its dotted flags such as ``--data.band`` as nested mappings.

    The arguments include ``settings``, the flags of :func:`add_settings`, and ``lightning``, the
    words of each section that names or sets up a class in LightningCLI's way.
    """
    is_switch: dict[str, bool] = parser.get_default("is_switch") or {}
    arguments = argparse.Namespace(command=command, settings={}, lightning={})
    overrides: dict[str, Any] = {}
    others, remaining = [], list(words)
    while remaining:
        word = remaining.pop(0)
        key, equals, text = word.removeprefix("--").partition("=")
        for_lightning = "trainer" in is_switch and _LIGHTNING_FLAG.match(word)
        if word.startswith("--no-") and is_switch.get(word[5:]):
            key, text = word[5:], "false"
        elif not word.startswith("--") or not ("." in key or key in is_switch):
            others.append(word)
            continue
        elif not equals:
            text = _take_value(key, remaining, is_switch.get(key, False))
        if for_lightning:
            section = for_lightning[1] or for_lightning[2]
            arguments.lightning.setdefault(section, []).append(f"--{key}={text}")
        else:
            _set(overrides if "." in key else arguments.settings, key, FlagText(text))
    return parser.parse_intermixed_args(others, arguments), overrides


def _take_value(key: str, remaining: list[str], is_switch: bool) -> str:
    following = remaining[0] if remaining else "--"
    if is_switch and following.lower() not in _TRUTH_WORDS:
        return "true"
    if following.startswith("--"):
        raise InputError(f"--{key} needs a value, such as true for a switch.")
    return remaining.pop(0)


def _set(settings: dict[str, Any], key: str, value: FlagText) -> None:
    *sections, leaf = key.split(".")
    for section in sections:
        if not isinstance(settings.setdefault(section, {}), dict):
            raise InputError(f"--{key} clashes with an earlier flag for '{section}'. Keep one.")
        settings = settings[section]
    settings[leaf] = value


def add_trust_argument(parser: argparse.ArgumentParser) -> None:
    """``--trusted``, for commands that open a model."""
    parser.add_argument(
        "--trusted",
        metavar="CLASS",
        action="append",
        help="A class of your own that the model uses, as module.Class. It is imported, so name "
        "only code that you trust. May be repeated.",
    )


def trusting_named_classes(arguments: argparse.Namespace) -> AbstractContextManager[None]:
    """Import the classes that ``--trusted`` names, and let the command's models use them."""
    paths = re.findall(r"[^\s,\[\]]+", " ".join(getattr(arguments, "trusted", None) or ()))
    if not paths:
        return nullcontext()
    from spdnet_lightning.models.decoder.model_file import trusting

    # Unlike python -m, the installed script does not look for modules in the current folder.
    sys.path.append(str(Path.cwd()))
    return trusting([import_class(path) for path in paths])


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """MODEL and RECORDING..., for commands that apply a model to files."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="A model file, a run folder, a checkpoint, or the pretrained left_right_hand.",
    )
    parser.add_argument(
        "recordings", metavar="RECORDING", nargs="+", help="Files, folders, globs or patterns."
    )
    parser.epilog = (
        "A model remembers the events and the window that it was trained on. If your recordings\n"
        "name their events differently, set --data.source.events. You can also move the window\n"
        "with --data.source.window, or slide it with --data.source.step, but not change its length."
    )


def source_options(overrides: dict[str, Any], schema: type[Config] | None = None) -> dict[str, Any]:
    """The ``--data.source.*`` flags, as values for ``schema``, which is ``Files`` by default."""
    from spdnet_lightning.data.sources.files import Files

    data = overrides.get("data", {})
    if set(overrides) - {"data"} or set(data) - {"source"} or isinstance(data.get("source"), str):
        raise InputError("This command takes only the dotted flags that start with --data.source.")
    if schema is None and "path" in data.get("source", {}):
        raise InputError("Give the recordings as arguments, and leave --data.source.path out.")
    return merge(schema or Files, data.get("source", {}))
