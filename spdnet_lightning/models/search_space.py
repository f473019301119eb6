"""What a pipeline leaves to a search: its ``search`` and ``best_channels`` keys."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt

from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import InputError

MOST_COMBINATIONS = 1000


def _dotted(search: Any) -> Any:
    """Flatten nested keys, as flags give them, and drop those that are set to null."""
    if not isinstance(search, Mapping):
        return {} if search is None else search
    flat = dict(leaves(search))
    for key, values in flat.items():
        if values is not None and not (isinstance(values, list | tuple) and values):
            raise InputError(
                f"'search.{key}' cannot be {str(values)[:60]!r}. List its values in brackets."
            )
    return {key: list(values) for key, values in flat.items() if values is not None}


def leaves(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted key and the value of each setting in nested ones."""
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def plain_values(value: Any) -> Any:
    """Python's tuples, ranges and NumPy values as the lists and numbers that a config holds."""
    if isinstance(value, Mapping):
        return {key: plain_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_values(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


Search = Annotated[Description, BeforeValidator(lambda given: _dotted(plain_values(given)))]
"""For each dotted key of a pipeline, or ``window``, the list of values to try."""

ChannelCount = PositiveInt | Literal["all"]
ChannelCounts = ChannelCount | Annotated[tuple[ChannelCount, ...], Field(min_length=1)] | None


def count_combinations(search: Description) -> int:
    """The size of a search. One that is far too large is refused."""
    sizes = [len(values) for values in search.values()]
    if (size := math.prod(sizes)) > MOST_COMBINATIONS:
        raise InputError(
            f"The search has {' × '.join(map(str, sizes))} = {size:,} combinations, and the limit "
            f"is {MOST_COMBINATIONS:,}. Give `pipeline.search` fewer keys or values."
        )
    return size


def combinations(search: Description) -> list[Description]:
    """Each way to take one value for every key. The last key changes fastest."""
    return [dict(zip(search, row, strict=True)) for row in itertools.product(*search.values())]


def nested(settings: Description) -> Description:
    """Turn ``{"classifier.width": 0.5}`` into ``{"classifier": {"width": 0.5}}``."""
    tree: Description = {}
    for key, value in sorted(settings.items(), key=lambda entry: entry[0].count(".")):
        *sections, name = key.split(".")
        branch = tree
        for section in sections:
            if not isinstance(found := branch.get(section, {}), Mapping):
                raise InputError(f"'{key}' lies inside '{section}', which is set too. Keep one.")
            branch[section] = dict(found)
            branch = branch[section]
        branch[name] = value
    return tree


def preprocessing_part(settings: Description) -> Description:
    """Those of the dotted keys that the trials must be loaded again for."""
    return {key: value for key, value in settings.items() if key.split(".")[0] == "preprocessing"}


def dotted_keys(settings: Description) -> list[str]:
    """The sections of nested settings, and the dotted key of each setting in them."""
    return list(dict.fromkeys([*settings, *(key for key, _ in leaves(settings))]))
