"""The walk behind ``parse`` and ``merge``: reading each value by the type of its setting."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel

from spdnet_lightning.core.config_files import Ambiguous, is_null, parse_yaml
from spdnet_lightning.core.errors import InputError


@dataclass(frozen=True)
class Holds:
    """Annotates a field with the Config whose settings it holds, where its type does not say.

    ``schema`` is that class, or a function that picks it from the settings, as by their ``kind``.
    """

    schema: type[BaseModel] | Callable[[Mapping[str, Any]], type[BaseModel]]


class FlagText(str):
    """The text after a flag. It is YAML, unless the setting's type asks for a name or a path."""


def lay_over(schema: type[BaseModel], old: Any, new: Any, where: str = "") -> Any:
    """The settings ``new``, read by the types of ``schema`` and merged into ``old``."""
    return _lay_over(old, new, _Expected([schema]), where)


@dataclass
class _Expected:
    """What a setting's type allows, with its unions, lists and mappings opened up.

    Attributes:
        leaves: The types of its single values. It is empty if the type is not known yet.
        choices: Its fixed words, by their lower case.
        is_container: Whether it may be a list or a mapping.
        has_free_keys: Whether it may be a mapping from the user's own names to typed values.
    """

    leaves: list[Any] = field(default_factory=list)
    choices: dict[str, str] = field(default_factory=dict)
    is_container: bool = False
    has_free_keys: bool = False

    def add(self, hint: Any) -> "_Expected":
        origin, arguments = get_origin(hint), get_args(hint)
        if origin is Annotated:
            held = [mark.schema for mark in arguments if isinstance(mark, Holds)]
            self.leaves += held
            arguments = () if held else arguments[:1]
        elif origin is Literal:
            self.choices |= {word.lower(): word for word in arguments if isinstance(word, str)}
            self.leaves, arguments = [*self.leaves, Literal], ()
        elif origin is dict:
            self.has_free_keys |= arguments[0] is str and arguments[1] is not Any
            arguments = arguments[1:] if arguments[0] is str else arguments
        elif origin is None:
            self.leaves.append(hint)
        self.is_container |= origin in (dict, list, tuple)
        for argument in arguments:
            self.add(argument)
        return self

    @property
    def is_text(self) -> bool:
        return bool({str, Path} & set(self.leaves)) and not {int, float, bool} & set(self.leaves)

    def section(self, values: Mapping[str, Any]) -> type[BaseModel] | None:
        """The Config that a mapping in this place describes, if any."""
        for leaf in self.leaves:
            if inspect.isroutine(leaf):
                return leaf(values)
            if isinstance(leaf, type) and issubclass(leaf, BaseModel):
                return leaf
        return None


@functools.cache
def _fields_of(schema: type[BaseModel]) -> dict[str, _Expected]:
    fields = schema.model_fields.items()
    return {name: _Expected().add(one.rebuild_annotation()) for name, one in fields}


def _lay_over(old: Any, new: Any, expected: _Expected, key: str) -> Any:
    """``new``, read as the type of the setting ``key`` asks, and merged into ``old``."""
    if isinstance(new, FlagText):
        new = _read_flag(str(new), expected, key)
    if type(new) is list:
        return [_lay_over(None, item, expected, key) for item in new]
    if not isinstance(new, Mapping):
        return _typed(new, expected)
    if expected.section({}) is not None:
        return _lay_over_section(old, new, expected, key)
    is_merged = isinstance(old, Mapping) and not (expected.has_free_keys or _replaces(new, old))
    merged = dict(old) if is_merged else {}
    for name, value in new.items():
        name = name if expected.has_free_keys else expected.choices.get(str(name).lower(), name)
        merged[name] = _lay_over(merged.get(name), value, expected, f"{key}.{name}")
    return merged


def _lay_over_section(old: Any, new: Mapping[str, Any], expected: _Expected, key: str) -> Any:
    given = {str(name).lower(): value for name, value in new.items()}
    if len(given) < len(new):
        twice = next(name for name in given if sum(str(one).lower() == name for one in new) > 1)
        raise InputError(f"'{f'{key}.{twice}'.lstrip('.')}' is set twice. Keep one.")
    if isinstance(old, list) and not any(map(_is_whole, [given, *given.values()])):
        return [_lay_over(one, new, expected, key) if type(one) is dict else one for one in old]
    if isinstance(kind := given.get("kind"), str):
        given["kind"] = kind.lower() if kind.isidentifier() else str(kind)
    if not isinstance(old, Mapping):
        is_named = old is not None and getattr(expected.section({}), "has_named_bases", False)
        old = {"base": old} if is_named else {}
    merged = {} if "base" in given or _replaces(given, old) else dict(old)
    fields = _fields_of(schema := expected.section(merged | given) or BaseModel)
    # Keys ignore case. One that the schema lacks stays as it is, for a later parser to read.
    spellings = {str(name).lower(): name for name in (*new, *merged, *fields, "kind", "base")}
    unknown = _Expected([Any] if schema.model_config.get("extra") == "allow" else [])
    for folded, value in given.items():
        name = folded if unknown.leaves else spellings[folded]
        place = f"{key}.{name}".lstrip(".")
        merged[name] = _lay_over(merged.get(name), value, fields.get(name, unknown), place)
    return merged


def _replaces(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    return "kind" in old and new.get("kind", old["kind"]) != old["kind"]


def _is_whole(value: Any) -> bool:
    """Whether a value describes a part by itself, rather than a change to one."""
    is_described = isinstance(value, Mapping) and ("kind" in value or "base" in value)
    return is_described or isinstance(value, BaseModel)


def _read_flag(text: str, expected: _Expected, key: str) -> Any:
    """Names and paths are taken as typed, so that ``{subject}/a #1.edf`` needs no quotes."""
    ends = text.strip()[:1] + text.strip()[-1:]
    is_yaml = ends in ("''", '""') or (ends == "[]" and expected.is_container)
    if expected.is_text and not (is_yaml or expected.has_free_keys):
        return None if is_null(text) else text
    return parse_yaml(text, f"--{key}")


def _typed(value: Any, expected: _Expected) -> Any:
    if not expected.leaves:
        return value
    if isinstance(value, str) and value.lower() in expected.choices:
        return expected.choices[value.lower()]
    if isinstance(value, Ambiguous):
        return value.text if expected.is_text else value.value
    return str(value).lower() if expected.is_text and type(value) in (bool, int, float) else value
