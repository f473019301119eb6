"""Advice works when it is followed as printed, and no option is passed over in silence."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from spdnet_lightning import Simulator, fit
from tests.helpers import assert_refused

SMALL = "--data.source.trials 12 --data.source.duration 2"
QUICK = "--no-report --no-controls --cross_validate false"
FIT = f"fit {QUICK} --pipeline mdm"
NETWORK = f"fit {QUICK} -c demo {SMALL} --pipeline.training.max_epochs 1"
FIRST_WEIGHTS = "--pipeline.classifier.pretrained left_right_hand_1"
STUDY = f"benchmark --data.source.kind simulator {SMALL} --no-report --no-energy --jobs 1"
RECORDING = "sub-1_ses-1_raw.fif"
EVENTS = "--data.source.events left_hand,right_hand"
# A flag with a value that is quoted, or else is one word that ends its clause.
ADVICE = re.compile(r"--[\w.]+ (?:'[^']*'|[\w./]+?(?=[,.](?:\s|$)| and ))")


@pytest.fixture
def files(cli):
    Simulator(trials=12).save(".")
    signals = np.random.default_rng(0).normal(scale=10, size=(16, 3, 256))
    labels = np.resize(["a", "b"], 16)
    np.savez("sound.npz", X=signals, y=labels, sfreq=128)
    signals[3, 1, 50] = np.nan
    np.savez("gap.npz", X=signals, y=labels, sfreq=128)
    np.savetxt("rows.csv", signals[4:].transpose(1, 0, 2).reshape(3, -1), delimiter=",")


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} --print_config",
        f"{FIT} --data.source.path {RECORDING} {EVENTS}",
        f"{FIT} -c demo {SMALL} --pipeline mdm --data.causal true --data.filter fir",
        f"{FIT} --data.source.path gap.npz --data.bad_trials refuse",
        f"{NETWORK} --trainer.accelerator mps",
        f"{NETWORK} {FIRST_WEIGHTS} --pipeline.representation.order 3",
        f"{STUDY} --pipelines mdm --protocol cross_subject",
        f"{STUDY} --pipelines mdm --protocol cross_session",
        f"{STUDY} --pipelines mdm --protocol ordered --permutations 2",
        f"{STUDY} --pipelines mdm --protocol fixed_sessions --data.source.sessions 5",
        "inspect rows.csv --data.source.sfreq 128",
    ],
    ids=lambda line: " ".join(line.split()[-2:]),
)
def test_a_refused_command_succeeds_with_the_flags_that_it_suggests(cli, files, line):
    refusal = cli(*line.split())
    assert_refused(refusal)
    advice = ADVICE.findall(refusal.stderr.partition("error: ")[2])
    assert advice, refusal.stderr
    result = cli(*line.split(), *shlex.split(" ".join(advice)))
    assert result.returncode == 0, (refusal.stderr, result.stderr)


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("--pipeline.training.max_epochs 3", "--pipeline.training.max_epochs does nothing"),
        ("--trainer.max_epochs 3", "--trainer.max_epochs does nothing"),
        ("--pipeline.mirror true", "--pipeline.mirror does nothing without --pipeline.whiten"),
        ("--data.people mine", "--data.people does nothing"),
        ("--pipeline phase_spdnet --pipeline.classifier.kind mdm", None),
    ],
)
def test_a_setting_without_effect_is_named_unless_it_is_only_inherited(cli, line, note):
    result = cli(*f"{FIT} -c demo {SMALL} {line}".split())
    assert result.returncode == 0, result.stderr
    assert note in result.stderr if note else "nothing" not in result.stderr


def test_a_second_path_is_refused_rather_than_ignored(cli):
    assert_refused(
        cli("predict", "left_right_hand", "a.edf", "--data.source.path", "b.edf"), "path"
    )


OWN = """
from pathlib import Path
from tests.helpers import Flat
Path("imported").touch()
class Mine(Flat): ...
"""


@pytest.mark.parametrize(
    "line",
    [
        f"predict run {RECORDING}",
        f"calibrate run {RECORDING} --out new.safetensors",
        f"stream run --replay {RECORDING} --duration 1 --interval 1",
        "test run",
    ],
    ids=lambda line: line.split()[0],
)
def test_a_model_of_one_s_own_opens_once_its_class_is_named(cli, files, monkeypatch, line):
    Path("my_net.py").write_text(OWN)
    monkeypatch.syspath_prepend(Path.cwd())
    module = {"kind": "module", "class_path": "my_net.Mine", "arguments": {"n_inputs": 9}}
    pipeline = {"representation": {"kind": "covariance", "order": 1}, "classifier": module}
    pipeline |= {"whiten": True, "training": {"max_epochs": 1}}
    checks = dict.fromkeys(("report", "controls", "cross_validate"), False)
    fit(
        {"data": {"source": Simulator(trials=12, seed=1)}, "pipeline": pipeline, "out": "run"},
        checks,
    )
    del sys.modules["my_net"]
    Path("imported").unlink()

    refusal = cli(*line.split())
    assert_refused(refusal, "never imports code")
    assert not Path("imported").exists()
    result = cli(*line.split(), *shlex.split(ADVICE.search(refusal.stderr)[0]))
    assert result.returncode == 0, result.stderr
    del sys.modules["my_net"]
    assert_refused(cli(*line.split()), "never imports code")
