"""Dotted flags, which override a config key by key."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from spdnet_lightning.core.config_files import parse_flag
from spdnet_lightning.core.errors import InputError

_LIGHTNING_FLAG = re.compile(
    r"--(model|optimizer|lr_scheduler)(?:[.=]|$)"
    r"|--(trainer)\.(?:callbacks|logger|plugins|profiler|strategy)(?:[.+=]|$)"
)


def split_dotted_flags(words: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """Separate the plain words from flags like ``--data.band``, given as nested mappings."""
    plain: list[str] = []
    overrides: dict[str, Any] = {}
    remaining = iter(words)
    for word in remaining:
        key, equals, text = word.removeprefix("--").partition("=")
        if not word.startswith("--") or "." not in key:
            plain.append(word)
            continue
        value = text if equals else next(remaining, None)
        if value is None or value.startswith("--"):
            raise InputError(f"--{key} needs a value, such as true for a switch.")
        *sections, leaf = key.split(".")
        level = overrides
        for section in sections:
            if not isinstance(level.setdefault(section, {}), dict):
                raise InputError(f"--{key} clashes with an earlier flag for '{section}'. Keep one.")
            level = level[section]
        level[leaf] = parse_flag(key, value)
    return plain, overrides


def split_lightning_flags(words: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Separate, by section, the flags that name or set up a class, as LightningCLI spells them."""
    others: list[str] = []
    sections: dict[str, list[str]] = {}
    remaining = iter(words)
    for word in remaining:
        if not (found := _LIGHTNING_FLAG.match(word)):
            others.append(word)
            continue
        value = [] if "=" in word else [next(remaining, "--")]
        if value and value[0].startswith("--"):
            raise InputError(f"{word} needs a value.")
        sections.setdefault(found[1] or found[2], []).extend([word, *value])
    return others, sections


def config_layers(
    arguments: argparse.Namespace, keys: Sequence[str], overrides: dict[str, Any]
) -> list[Any]:
    """The ``--config`` files, then the plain flags among ``keys``, then the dotted flags."""
    given = {key: getattr(arguments, key) for key in keys if getattr(arguments, key) is not None}
    return [*arguments.config, {k: parse_flag(k, text) for k, text in given.items()}, overrides]


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """MODEL and RECORDING..., for commands that apply a model to files."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a model file, a run folder or checkpoint, or left_right_hand",
    )
    parser.add_argument(
        "recordings", metavar="RECORDING", nargs="+", help="files, folders, globs or patterns"
    )
    parser.epilog = (
        "The model remembers its events and window. Flags such as --data.source.events and\n"
        "--data.source.step override them. A window may start elsewhere, but keeps its length."
    )


def source_options(overrides: dict[str, Any]) -> dict[str, Any]:
    """The ``--data.source.*`` flags; the model fixes everything else."""
    data = overrides.get("data", {})
    if set(overrides) - {"data"} or set(data) - {"source"}:
        raise InputError("Only --data.source.* flags apply here: the model fixes the rest.")
    return dict(data.get("source", {}))


def check_output(out: str, inputs: Iterable[str]) -> None:
    """Refuse to write over a file that the command reads; a run folder stands for its model."""
    target = Path(out)
    files = (file for path in map(Path, inputs) for file in (path, path / "model.safetensors"))
    if target.exists() and any(file.exists() and target.samefile(file) for file in files):
        raise InputError(f"--out {out} would overwrite one of the inputs. Choose another name.")
