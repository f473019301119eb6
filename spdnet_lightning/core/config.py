"""Validated settings: the one parser, and the one rule by which settings are merged.

Both follow the types of a :class:`Config`'s fields, so a new option needs nothing but its field.
"""

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    TypeVar,
    get_args,
    get_origin,
)

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from spdnet_lightning.core.config_files import Ambiguous, is_null, parse_yaml, read_config
from spdnet_lightning.core.errors import InputError, first_line, listing, suggest

Description = dict[str, Any]
ConfigLayer = str | Path | Mapping[str, Any]
"""Settings, as a mapping, a YAML file or the name of a shipped config."""

# Where pydantic's own words would mean little to someone who writes YAML.
_PROBLEMS = {
    "missing": "it has too few values",
    **dict.fromkeys(("tuple_type", "list_type"), "write a list in brackets, such as [8, 30]"),
    **dict.fromkeys(("dict_type", "model_type"), "write it as {key: value}"),
}


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return [value] if isinstance(value, int) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
"""Several names, given as a list, as one name, or joined by commas."""


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    default = inspect.Parameter.empty if field.is_required() else field.default
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)


class Config(BaseModel):
    """Keyword arguments that are checked when they are given, and cannot be changed afterwards.

    A subclass lists its arguments as pydantic fields. An unknown or unusable one raises an
    ``InputError`` that names it.

    Examples:
        >>> class Options(Config):
        ...     order: int = 4
        >>> Options(order=6).describe()
        {'order': 6}
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )
    has_named_bases: ClassVar[bool] = False
    """Whether it can be given by name, or as changes to the one that its key ``base`` names."""

    if not TYPE_CHECKING:  # Type checkers derive the signature from the fields.

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise InputError(_explain(error, type(self), "", is_call=True)) from None

        # Otherwise pydantic would call it for nested settings too, and lose a fault's full path.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def __pydantic_on_complete__(cls, **_: Any) -> None:
        # For help() and notebooks: pydantic writes a signature only at a class's first use.
        cls.__signature__ = inspect.Signature([_parameter(*f) for f in cls.model_fields.items()])

    __pydantic_init_subclass__ = __pydantic_on_complete__

    def describe(self) -> Description:
        """All settings as JSON values."""
        return self.model_dump(mode="json")

    def changed(self, changes: Mapping[str, Any], where: str = "") -> Self:
        """A validated copy with ``changes`` merged in; ``where`` is its key in error messages."""
        return parse(type(self), merge(type(self), self.describe(), changes), where)


ConfigT = TypeVar("ConfigT", bound=Config)


@dataclass(frozen=True)
class Holds:
    """Annotates a field with the Config whose settings it holds, where its type does not say.

    ``schema`` is that class, or a function that picks it from the settings, as by their ``kind``.
    """

    schema: type[Config] | Callable[[Mapping[str, Any]], type[Config]]


Part = Annotated[Description, Holds(Config)]
"""A ``kind`` and its options. They stay as typed until the kind's own Config parses them."""


class FlagText(str):
    """The text after a flag. It is YAML, unless the setting's type asks for a name or a path."""


def parse(schema: type[ConfigT], values: Any, where: str = "") -> ConfigT:
    """Validate ``values``, naming the first faulty key by its dotted path under ``where``."""
    try:
        return schema.model_validate(_lay_over(None, values, _Expected([schema]), where))
    except ValidationError as error:
        raise InputError(_explain(error, schema, where)) from None


def merge(schema: type[Config], *layers: ConfigLayer) -> Description:
    """Lay mappings, YAML files or shipped configs over each other; later ones win.

    Mappings are merged key by key, and any other value replaces the old one. A mapping replaces
    the old one too if it names another ``kind`` or a ``base``, or if its keys are the user's own
    names, as in ``events``. Settings laid over a name change what is named, and settings laid
    over a list of sections change each of them.

    Examples:
        >>> class Options(Config):
        ...     channels: Names = ()
        ...     events: dict[str, str] = {}
        >>> flags = {"channels": FlagText("[01, 02]"), "events": FlagText("{T2: right}")}
        >>> merge(Options, {"events": {"T1": "left"}}, flags)
        {'events': {'T2': 'right'}, 'channels': ['01', '02']}
    """
    merged: Description = {}
    for layer in layers:
        values = layer if isinstance(layer, Mapping) else read_config(layer)
        merged = _lay_over(merged, values, _Expected([schema]), "")
    return merged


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

    def section(self, values: Mapping[str, Any]) -> type[Config] | None:
        """The Config that a mapping in this place describes, if any."""
        for leaf in self.leaves:
            if inspect.isroutine(leaf):
                return leaf(values)
            if isinstance(leaf, type) and issubclass(leaf, Config):
                return leaf
        return None


@functools.cache
def _fields_of(schema: type[Config]) -> dict[str, _Expected]:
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
    fields = _fields_of(schema := expected.section(merged | given) or Config)
    # Keys ignore case. One that the schema lacks stays as it is, for a later parser to read.
    spellings = {str(name).lower(): name for name in (*new, *merged, *fields, "kind", "base")}
    unknown = _Expected([Any] if schema.model_config["extra"] == "allow" else [])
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
    return is_described or isinstance(value, Config)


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


def _explain(
    error: ValidationError, schema: type[BaseModel], where: str, is_call: bool = False
) -> str:
    faults = error.errors()
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return str(cause)
    path, fields = [where] if where else [], schema.model_fields
    for step in fault["loc"]:
        if fault["type"] == "extra_forbidden" and step not in fields:
            key = ".".join([*path, str(step)])
            return f"Unknown setting '{key}'. {suggest(str(step), fields)}"
        if step not in fields:
            break
        path.append(str(step))
        fields = getattr(fields[str(step)].annotation, "model_fields", {})
    key = ".".join(path)
    if fault["type"] == "missing" and isinstance(fault["input"], dict):
        remedy = f"Pass {key}=..." if is_call else f"Set `{key}`."
        return f"'{key}' is required. {remedy}"
    problem = _PROBLEMS.get(fault["type"], fault["msg"])
    return f"'{key}' cannot be {str(fault['input'])[:80]!r}: {problem[0].lower()}{problem[1:]}."


def import_class(path: str) -> Any:
    """Import ``package.module.Class``."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot import '{path}' ({first_line(error)}). Write it as package.module.Class, "
            "and install the package or add its folder to PYTHONPATH."
        ) from error


def class_path(cls: type) -> str:
    """Invert :func:`import_class`."""
    return f"{cls.__module__}.{cls.__qualname__}"


def find_kind(description: Mapping[str, Any], kinds: Mapping[str, str], where: str) -> Any:
    """The class that ``description['kind']`` names: one of ``kinds``, or a class path."""
    kind = description.get("kind")
    if not isinstance(kind, str):
        raise InputError(f"'{where}.kind' is required. Choose from: {listing(kinds, most=50)}.")
    if kind not in kinds and "." not in kind:
        raise InputError(f"Unknown {where}.kind '{kind}'. {suggest(kind, kinds)}")
    return import_class(kinds.get(kind, kind))


def kind_of(cls: type, kinds: Mapping[str, str]) -> str:
    """Invert :func:`find_kind`."""
    path = class_path(cls)
    return next((kind for kind, known in kinds.items() if known == path), path)


def without_kind(description: Mapping[str, Any]) -> Description:
    """The settings of a description."""
    return {key: value for key, value in description.items() if key != "kind"}


def instantiate(cls: type, arguments: Mapping[str, Any]) -> Any:
    """Call another library's class, refusing arguments that it does not take."""
    try:
        inspect.signature(cls).bind(**arguments)
    except TypeError as error:
        raise InputError(f"Cannot build {cls.__name__}: {error}. Check its arguments.") from None
    return cls(**arguments)


def first_difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> str | None:
    """The first setting, at any depth, that both have with different values, for a message."""
    for key in (key for key in first if key in second):
        one, other = first[key], second[key]
        if isinstance(one, Mapping) and isinstance(other, Mapping):
            if found := first_difference(one, other):
                return found
        elif one != other:
            return f"{key} {one}, not {other}"
    return None
