import numpy as np

from spdnet_lightning import Decoder
from spdnet_lightning.workflows import pretrain


def test_one_subject_gives_a_model_like_the_shipped_one(public_data, tmp_path, monkeypatch):
    monkeypatch.setattr(pretrain, "IMAGINED_RUNS", ("4",))
    monkeypatch.setattr(pretrain, "EXECUTED_RUNS", ("3",))
    folder, out = public_data / "eegmmidb", tmp_path / "model.safetensors"
    executed = ["--executed", str(public_data / "eegmmidb_executed")]
    pretrain.main([str(folder), *executed, "--subjects", "7", "--out", str(out)])
    own, shipped = Decoder.load(out), Decoder.load(pretrain.NAME)
    assert own.info.trained_on == {"eegmmidb": ("7",)}
    assert (own.info.layout, own.info.aliases) == (shipped.info.layout, shipped.info.aliases)
    trials = own.read(folder / "S001", events={"T1": "left", "T2": "right"})
    assert len(trials.layout.channels) == 64
    assert np.mean(own.predict(trials) == trials.labels) > 0.6
