"""Faulty settings raise InputError, from Python as from a config."""

import inspect
import pydoc

import pytest

from spdnet_lightning import Arrays, Files, InputError, Preprocessing
from spdnet_lightning.core.config import Config, Names, parse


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


def test_help_shows_a_class_s_own_arguments_before_and_after_its_first_use():
    class Parent(Config):
        path: Names

    Parent(path="a")

    class Child(Parent):
        order: int = 4

    assert str(inspect.signature(Child)) == "(*, path, order=4)"
    Child(path="a")
    assert "Child(*, path, order=4)" in pydoc.render_doc(Child, renderer=pydoc.plaintext)
