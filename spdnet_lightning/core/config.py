"""Validated settings: the one parser, and the one rule by which settings are merged.

Both follow the types of a :class:`Config`'s fields, so a new option needs nothing but its field.
"""

import importlib
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from spdnet_lightning.core.config_files import read_config
from spdnet_lightning.core.errors import InputError, first_line, listing, suggest
from spdnet_lightning.core.merging import Holds as Holds
from spdnet_lightning.core.merging import lay_over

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


Part = Annotated[Description, Holds(Config)]
"""A ``kind`` and its options. They stay as typed until the kind's own Config parses them."""


def parse(schema: type[ConfigT], values: Any, where: str = "") -> ConfigT:
    """Validate ``values``, naming the first faulty key by its dotted path under ``where``."""
    try:
        return schema.model_validate(lay_over(schema, None, values, where))
    except ValidationError as error:
        raise InputError(_explain(error, schema, where)) from None


def merge(schema: type[Config], *layers: ConfigLayer) -> Description:
    """Lay mappings, YAML files or shipped configs over each other; later ones win.

    Mappings are merged key by key, and any other value replaces the old one. A mapping replaces
    the old one too if it names another ``kind`` or a ``base``, or if its keys are the user's own
    names, as in ``events``. Settings laid over a name change what is named, and settings laid
    over a list of sections change each of them.

    Examples:
        >>> from spdnet_lightning.core.merging import FlagText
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
        merged = lay_over(schema, merged, values)
    return merged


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
    if kind not in kinds and "." not in kind.strip("."):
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
