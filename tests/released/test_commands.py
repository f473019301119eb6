"""Every released command, flag, config key and name of a pipeline or config is still taken."""

import json
import re
from pathlib import Path

import pytest
import yaml

import spdnet_lightning as sl
from tests.released.releases import RELEASES, keyed, listed

KINDS = [
    (release, section, kind)
    for release, section in keyed("kinds")
    for kind in RELEASES[release]["kinds"][section]
]
RECORDING = "sub-1_ses-1_raw.fif"
# With the kinds of both its parts given, a pipeline takes nothing from the default one.
RUN = {
    "data.source.kind": "simulator",
    "pipeline.representation.kind": "covariance",
    "pipeline.classifier.kind": "spdnet",
}
STUDY = {"data.source.kind": "simulator", "pipelines": ["mdm"]}


def dotted(config, prefix=""):
    """Nested mappings as one mapping with dotted keys."""
    flat = {}
    for key, value in config.items():
        is_section = isinstance(value, dict) and value
        flat |= dotted(value, f"{prefix}{key}.") if is_section else {f"{prefix}{key}": value}
    return flat


def as_flags(settings):
    """A path is taken as typed, so no flag can unset one: None is left out."""
    given = {key: value for key, value in settings.items() if value is not None}
    return [
        word
        for key, value in given.items()
        for word in (f"--{key}", value if isinstance(value, str) else json.dumps(value))
    ]


def as_file(settings):
    config = {}
    for key, value in settings.items():
        *sections, leaf = key.split(".")
        level = config
        for section in sections:
            level = level.setdefault(section, {})
        level[leaf] = value
    Path("given.yaml").write_text(yaml.safe_dump(config))
    return ["--config", "given.yaml"]


@pytest.fixture
def printed(succeed):
    return lambda *words: yaml.safe_load(succeed(*words, "--print_config"))


@pytest.fixture
def check(printed):
    """Assert that a command, given ``base``, prints ``expected``: unasked, or once ``spelled``."""

    def run(command, base, expected, *, spelled=None):
        given = base | expected if spelled else base
        found = dotted(printed(command, *(spelled or as_flags)(given)))
        assert {key: found.get(key, "absent") for key in expected} == expected

    return run


@pytest.fixture
def check_keys(check):
    """Assert that keys have their defaults, and can be set in a file and by flags."""

    def run(command, base, defaults):
        for spelled in (None, as_file, as_flags):
            check(command, base, defaults, spelled=spelled)

    return run


def test_the_version_is_printed(succeed):
    assert sl.__version__ in succeed("--version")


@pytest.mark.parametrize(("release", "command"), keyed("flags"))
def test_a_command_offers_its_flags(release, command, succeed):
    offered = re.findall(r"(?<![\w-])--?[\w.-]+", succeed(command, "--help"))
    assert {"--help", *RELEASES[release]["flags"][command].split()} <= set(offered)


@pytest.mark.parametrize("flag", ["--no_such_flag", "--pipeline.training.no_such_key"])
def test_an_unknown_setting_ends_with_code_2(flag, cli):
    assert cli("fit", "--config", "demo", flag, 1, "--print_config").returncode == 2


@pytest.mark.parametrize("release", RELEASES)
def test_the_keys_of_a_run(release, check_keys):
    check_keys("fit", RUN, dotted(RELEASES[release]["fit"]))


@pytest.mark.parametrize("release", RELEASES)
def test_the_keys_of_a_study(release, check_keys):
    check_keys("benchmark", STUDY, RELEASES[release]["benchmark"])


@pytest.mark.parametrize(("release", "section", "kind"), KINDS)
def test_the_keys_of_a_kind(release, section, kind, check, check_keys):
    keys = RELEASES[release]["kinds"][section][kind]
    base = RUN | dotted({section: {"kind": kind, **keys.get("required", {})}})
    if kind in ("signals", "braindecode"):
        base["pipeline.representation.kind"] = "signals"
        base |= dotted({"pipeline.classifier": {"kind": "braindecode", "model": "EEGNet"}})
    elif kind == "spd_learn":
        base["pipeline.representation.kind"] = "signals"
    elif kind == "siegel":
        base["pipeline.classifier.kind"] = "svm"
    check_keys("fit", base, dotted(keys["defaults"], f"{section}.") | {f"{section}.kind": kind})
    choices = keys.get("choices", {})
    for turn in range(max(map(len, choices.values()), default=0)):
        chosen = {key: words[turn % len(words)] for key, words in choices.items()}
        check("fit", base, dotted(chosen, f"{section}."), spelled=as_file)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("command", "base"), [("fit", RUN), ("benchmark", STUDY)])
def test_the_words_that_keys_take(release, command, base, check):
    for key, words in RELEASES[release]["choices"][command].items():
        for word in words:
            fitting = {"protocol": "calibration"} if key == "trial_order" else {}
            check(command, base | fitting, {key: word}, spelled=as_flags)


@pytest.mark.parametrize("spelled", [as_file, as_flags])
@pytest.mark.parametrize("command", ["fit", "validate", "test"])
def test_a_runs_settings_take_other_values(command, spelled, check):
    settings = {
        "seed_everything": 7,
        "report": False,
        "data.test_share": 0.3,
        "data.channels": ["C3", "C4"],
        "data.reference": "average",
        "data.notch": 50,
        "data.band": [4, 40],
        "data.bands.mu": [8, 13],
        "data.causal": True,
        "data.resample": 100,
        "pipeline.training.learning_rate": 0.5,
        "pipeline.training.max_epochs": 9,
        "trainer.default_root_dir": "elsewhere",
        "trainer.max_epochs": 3,
    }
    check(command, RUN, settings, spelled=spelled)


def test_later_configs_win_and_flags_win_over_them(printed):
    Path("mine.yaml").write_text("seed_everything: 1\nreport: false\npipeline: mdm")
    words = ["--seed_everything=2", "--config", "demo", "-c", "mine.yaml", "-c", "paper"]
    config = printed("fit", *words)
    assert (config["seed_everything"], config["report"]) == (2, False)
    assert config["pipeline"]["name"] == "phase_spdnet_paper"


def test_a_study_takes_several_data_sets_and_changes_every_pipeline(printed):
    data = [{"source": {"kind": "simulator", "name": name}} for name in "ab"]
    given = as_file({"data": data, "pipelines": ["mdm", {"base": "spdnet", "name": "mine"}]})
    config = printed("benchmark", *given, "--pipeline.recentre", "true", "--data.notch", 50)
    assert [one["notch"] for one in config["data"]] == [50, 50]
    found = [(one["name"], one["recentre"]) for one in config["pipelines"]]
    assert found == [("mdm", True), ("mine", True)]


@pytest.mark.parametrize("name", listed("pipelines"))
def test_a_pipeline_is_found_by_name(name, printed):
    assert printed("fit", "--config", "demo", "--pipeline", name)["pipeline"]["name"] == name


@pytest.mark.parametrize("name", listed("configs"))
def test_a_shipped_config_is_found_by_name(name, printed):
    command = "benchmark" if name.startswith("benchmark") else "fit"
    needs_data = name.endswith(("files", "paper", "coherence", "order")) or name == "spdnet"
    words = ["--data.source.path", "data"] if needs_data else []
    assert printed(command, "--config", name, *words)["data"]


@pytest.mark.parametrize(
    ("words", "written"),
    [
        ("simulate --out new --data.source.trials 4", f"new/{RECORDING}"),
        (f"predict mdm {RECORDING} --data.source.window [0.5,2.5] --out new.csv", "new.csv"),
        (f"calibrate default {RECORDING} --out new.safetensors", "new.safetensors"),
        (f"explain mdm {RECORDING} --out new", "new/report.html"),
        ("export validated --out new.pt2", "new.pt2.json"),
        (
            "fit -c mdm/config.yaml --trainer.default_root_dir new --trainer.accelerator cpu",
            "new/run_0/model.safetensors",
        ),
    ],
    ids=lambda text: text.split()[0],
)
def test_a_command_writes_its_file(words, written, stored, succeed):
    succeed(*words.split())
    assert Path(written).stat().st_size


def test_the_trainer_section_reaches_lightning(stored, succeed):
    logger = {"class_path": "lightning.pytorch.loggers.CSVLogger", "init_args": {"save_dir": "log"}}
    saver = {
        "class_path": "lightning.pytorch.callbacks.ModelCheckpoint",
        "init_args": {"dirpath": "mine", "monitor": "val_loss"},
    }
    trainer = {"trainer.max_epochs": 3, "trainer.logger": logger, "trainer.callbacks": [saver]}
    succeed("fit", "--config", "validated/config.yaml", *as_flags(trainer))
    assert json.loads(Path("runs/run_0/metrics.json").read_text())["epochs"] == 3
    assert list(Path("mine").glob("*.ckpt"))
    assert list(Path("log").rglob("metrics.csv"))


def test_inspect_names_the_events(stored, succeed):
    assert "right_hand" in succeed("inspect", RECORDING)


@pytest.mark.parametrize("recentre", ["--recentre", "--no-recentre"])
def test_a_replay_writes_decisions(recentre, stored, succeed):
    signal = f"--replay {RECORDING} --speed inf --wait 1 --duration 5 --out new.jsonl"
    options = "--interval 1 --smoothing 1 --threshold 0.1 --memory 60 --max_gap 1 --allow_flat Cz"
    succeed("stream", "default", *signal.split(), *options.split(), recentre, "--outlet", "")
    last = json.loads(Path("new.jsonl").read_text().splitlines()[-1])
    assert last["time"] == pytest.approx(5, abs=0.1)
    assert last["reason"] is None
    assert last["label"] == max(last["probabilities"], key=last["probabilities"].get)
