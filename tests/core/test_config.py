"""Faulty settings raise InputError, from Python as from a config."""

import pytest

from spdnet_lightning import Arrays, Files, InputError, Preprocessing
from spdnet_lightning.core.config import Config, parse


@pytest.mark.parametrize(
    ("cls", "values", "cause"),
    [
        (Preprocessing, {"band": (30, 8)}, r"must be \[low, high\]"),
        (Files, {}, "Pass path="),
        (Arrays, {"signals": [], "channels": "C3"}, "Did you mean 'channel_names'"),
    ],
)
def test_a_constructor_names_the_fault(cls, values, cause):
    with pytest.raises(InputError, match=cause):
        cls(**values)


def test_a_nested_fault_keeps_its_full_path():
    class Outer(Config):
        inner: Preprocessing

    with pytest.raises(InputError, match=r"'top\.inner\.notch' cannot be"):
        parse(Outer, {"inner": {"notch": -1}}, "top")
