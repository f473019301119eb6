"""The members, options and commands that the manual of release 1.1.0 added."""

import runpy
import sys
from pathlib import Path

import mne
import pytest
import yaml

import spdnet_lightning as sl
from spdnet_lightning.callbacks import ConvergenceCurves, GradCAMPlusPlus

pytestmark = pytest.mark.usefixtures("stored_1_1")

RECORDING = "sub-1_ses-1_raw.fif"


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_an_online_decoder_learns_from_cues():
    raw = mne.io.read_raw(RECORDING, verbose="error")
    options = {"window": 2, "artefacts": 0, "false_activations": 4, "dwell": 0.5, "refractory": 2}
    online = sl.OnlineDecoder("left_right_hand", 128, raw.ch_names, learn=True, **options)
    for cue in raw.annotations[:3]:
        online.cue(cue["description"], cue["onset"], cue["duration"])
    decisions = online.push(raw.get_data(units="uV", tmax=14))
    assert {one.command for one in decisions} <= {None, "left", "right"}
    assert 0 <= decisions[-1].intent <= 1
    assert [one.trial.onset for one in decisions if one.trial] == [2, 6, 10]
    online.save("me.safetensors")
    assert tuple(sl.Decoder.load("me.safetensors").classes) == ("left", "right")


def test_the_callbacks_and_the_data_module_show_their_results():
    source = sl.Files(path=RECORDING, events=["left_hand", "right_hand"], window=(0, 2))
    curves, gradcam = ConvergenceCurves(), GradCAMPlusPlus()
    model, data, trainer = sl.from_pipeline(
        "phase_spdnet", source, max_epochs=2, callbacks=[curves, gradcam], logger=True
    )
    trainer.fit(model, data)
    assert len(curves.table) == 2
    assert tuple(gradcam.maps) == tuple(data.classes) == ("left_hand", "right_hand")
    assert len(data.test_trials) == 8


def test_lightnings_flags_are_taken(succeed):
    words = """--model SPDNetModule --model.learning_rate 0.02 --data.batch_size 16
        --data.validation_share 0.2 --optimizer geoopt.optim.RiemannianSGD --optimizer.lr 0.1
        --lr_scheduler CosineAnnealingLR --lr_scheduler.T_max 25
        --trainer.callbacks+=EarlyStopping --trainer.callbacks.monitor val_loss"""
    printed = succeed("fit", "--config", "demo", *words.split(), "--print_config=skip_default")
    config = yaml.safe_load(printed)
    assert config["pipeline"]["training"]["learning_rate"] == 0.02
    assert config["lr_scheduler"]["init_args"]["T_max"] == 25


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol": "fixed_sessions", "train_sessions": ["1"], "test_sessions": ["2"]},
        {"protocol": "cross_dataset", "train_datasets": ["a"]},
        {"protocol": "pseudo_online", "online": {"dwell": 0.25}},
    ],
    ids=lambda settings: settings["protocol"],
)
def test_a_protocol_takes_its_settings(settings, succeed):
    data = [{"source": {"kind": "simulator", "name": name, "sessions": 2}} for name in "ab"]
    Path("given.yaml").write_text(yaml.safe_dump({"data": data, "pipelines": ["mdm"], **settings}))
    config = yaml.safe_load(succeed("benchmark", "--config", "given.yaml", "--print_config"))
    assert {key: config[key] for key in settings} == settings


@pytest.mark.parametrize("name", ["braindecode.ATCNet", "spd_learn.TSMNet"])
def test_a_librarys_model_is_a_pipeline(name, succeed):
    printed = succeed("fit", "--config", "demo", "--pipeline", name, "--print_config")
    assert "{kind}.{model}".format(**yaml.safe_load(printed)["pipeline"]["classifier"]) == name


def test_a_pipeline_starts_from_a_model_file(succeed):
    words = ["--pipeline.classifier.pretrained", "models/left_right_hand/model.safetensors"]
    words += ["--cross_validate", "false", "--controls", "false", "--out", "new"]
    succeed("fit", "--config", "pretrained/config.yaml", *words)
    assert Path("new/model.safetensors").is_file()


def test_pretraining_runs_as_a_module(monkeypatch, capsys):
    name = "spdnet_lightning.workflows.pretrain"
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(name, run_name="__main__")
    assert {"--subjects", "--out"} <= set(capsys.readouterr().out.split())
