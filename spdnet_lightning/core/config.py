"""Validated settings, and parts that are built from a ``{kind: ..., **settings}`` description."""

import importlib
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from spdnet_lightning.core.errors import InputError, first_line, listing, suggest

Description = dict[str, Any]

_USERS_NAMES = ("events", "bands", "reference")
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


ConfigT = TypeVar("ConfigT", bound=Config)


def parse(schema: type[ConfigT], values: Any, where: str = "") -> ConfigT:
    """Validate ``values``, naming the first faulty key by its dotted path under ``where``."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise InputError(_explain(error, schema, where)) from None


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


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Description:
    """Lay ``changes`` over ``base``, key by key.

    A value with another ``kind`` replaces the old one whole, as do events, bands and a reference.
    """
    merged = dict(base)
    for key, value in changes.items():
        old = merged.get(key)
        if isinstance(old, Mapping) and isinstance(value, Mapping) and key not in _USERS_NAMES:
            same_kind = "kind" not in old or value.get("kind", old["kind"]) == old["kind"]
            value = merge(old, value) if same_kind else value
        merged[key] = value
    return merged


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
