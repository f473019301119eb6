import contextlib
import functools
import json
import operator
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from spdnet_lightning import Decoder, InputError, Simulator
from spdnet_lightning.models.decoder import model_file
from tests.helpers import Flat, own_module, train

KEY = "spdnet_lightning"
PIPELINE = {
    "representation": {"kind": "covariance", "order": 3, "lag": 2},
    "whiten": True,
    "classifier": {"kind": "spdnet", "blocks": 2, "batch_norm": True},
    "training": {"max_epochs": 3},
}


@pytest.fixture(scope="module")
def trials():
    return Simulator(trials=20).load()


@pytest.fixture(scope="module")
def content(trials):
    return Decoder.to_bytes(train(PIPELINE, trials).decoder)


def description_of(content):
    header = content[8 : 8 + int.from_bytes(content[:8], "little")]
    return json.loads(json.loads(header)["__metadata__"][KEY])


def forged(content, changes):
    """A file with other values at the given paths of keys, and a checksum to match."""
    description, tensors = description_of(content), safetensors.torch.load(content)
    for path, value in changes.items():
        functools.reduce(operator.getitem, path[:-1], description)[path[-1]] = value
    description.pop("checksum")
    description["checksum"] = model_file._checksum(description, tensors)
    return safetensors.torch.save(tensors, {KEY: json.dumps(description)})


def key_paths(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from key_paths(value[key], (*path, key))


def test_a_deep_network_is_saved_the_same_after_loading(content):
    assert Decoder.from_bytes(content, "the model").to_bytes() == content


def test_a_users_class_loads_only_when_it_is_passed(trials, tmp_path):
    decoder = train(own_module(n_channels=3), trials).decoder
    decoder.save(tmp_path / "model")
    with pytest.raises(InputError, match=r"tests\.helpers\.Flat.*trusted"):
        Decoder.load(tmp_path / "model")
    loaded = Decoder.load(tmp_path / "model", trusted=[Flat])
    assert np.array_equal(loaded.predict_proba(trials), decoder.predict_proba(trials))


@given(st.data())
def test_a_file_cut_short_is_refused(content, data):
    with pytest.raises(InputError, match="cut"):
        Decoder.from_bytes(content[: data.draw(st.integers(0, len(content) - 1))], "cut")


@settings(max_examples=200)
@given(st.data())
def test_a_changed_byte_is_refused_or_changes_nothing(content, data):
    damaged = bytearray(content)
    damaged[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    with contextlib.suppress(InputError):
        assert Decoder.to_bytes(Decoder.from_bytes(bytes(damaged), "changed")) == content


@settings(max_examples=200)
@given(st.data())
def test_a_forged_description_gives_a_decoder_or_a_short_error(content, data):
    path = data.draw(st.sampled_from(list(key_paths(description_of(content)))))
    value = data.draw(st.sampled_from([None, -1, 0, 2000, 10**12, 1e308, "x" * 999, [], {}, [[9]]]))
    try:
        assert isinstance(Decoder.from_bytes(forged(content, {path: value}), "forged"), Decoder)
    except InputError as error:
        assert "forged" in str(error) and "\n" not in str(error) and len(str(error)) < 500


@pytest.mark.parametrize(
    "changes",
    [
        {("classifier", "kind"): "planted.Thing"},
        {("representation", "kind"): "planted.Thing"},
        {("classifier",): {"kind": "module", "class_path": "planted.Thing"}},
        {("classifier",): {"kind": "estimator", "class_path": "planted.Thing"}},
    ],
)
def test_a_file_cannot_import_code(content, changes, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="never imports code"):
        Decoder.from_bytes(forged(content, changes), "forged")
    assert not (tmp_path / "ran").exists()


def test_a_pickle_is_not_opened(tmp_path):
    class Planted:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    (tmp_path / "pickled").write_bytes(pickle.dumps(Planted()))
    torch.save(Planted(), tmp_path / "zipped")
    for name in ("pickled", "zipped"):
        with pytest.raises(InputError, match="not a model file"):
            Decoder.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


WIDE = {("classifier",): {"kind": "spdnet", "width": 1, "blocks": 16}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({("shapes",): [[2048, 2048]], **WIDE}, "far larger"),
        ({("shapes",): [[10**6, 10**6]]}, "limit is 2048"),
        ({("shapes",): [[2, 2]] * 10**5}, "limit is 256"),
        ({("representation", "order"): 10**9}, "limit is 2048"),
        (
            {
                ("representation",): {"kind": "signals"},
                ("classifier",): {"kind": "braindecode", "model": "ShallowFBCSPNet"},
                ("shapes",): [[3, 10**9]],
            },
            "far larger",
        ),
        ({("details",): ["x" * 2**22, {}]}, "4 MB"),
        ({("format_version",): 2}, "Upgrade"),
    ],
)
def test_a_file_past_a_limit_is_refused_before_any_layer_is_started(
    content, changes, message, monkeypatch
):
    monkeypatch.setattr(torch.linalg, "svd", lambda *_, **__: pytest.fail("A BiMap was started."))
    with pytest.raises(InputError, match=message):
        Decoder.from_bytes(forged(content, changes), "forged")


def test_a_failed_save_leaves_the_old_file(content, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        Decoder.from_bytes(content, "model").save(tmp_path / "model")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
