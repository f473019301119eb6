import json
import subprocess
import sys

import numpy as np
import pytest
import torch

from spdnet_lightning import Simulator
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders

SOURCE = Simulator(trials=24, duration=2, weakening=0.5)
ELSEWHERE = """
import sys

sys.modules.update(dict.fromkeys(["spdnet_lightning", "geoopt", "lightning", "scipy", "numba"]))
import torch

program = torch.export.load("decoder.pt2").module()
print(program(torch.load("windows.pt")).tolist())
"""


def fitted(spec):
    pipeline = load_pipeline(spec)
    trials = SOURCE.load(pipeline.preprocessing)
    return fit_decoders(pipeline, [(trials, 0)])[0].decoder, trials


def test_the_description_and_torch_alone_reproduce_the_model(cli, tmp_path):
    from scipy.signal import sosfilt

    preprocessing = {"causal": True, "notch": 50, "channels": ["C4", "C3"], "reference": ["Cz"]}
    decoder, trials = fitted({"base": "phase_spdnet", "preprocessing": preprocessing})
    decoder.save(tmp_path / "model.safetensors")
    assert cli("export", "model.safetensors", "--out", "decoder.pt2").returncode == 0

    described = json.loads((tmp_path / "decoder.pt2.json").read_text())
    steps, layout = described["preprocessing"], described["input"]
    recording = next(SOURCE.recordings("1", None))
    inputs = recording.signals[[recording.channels.index(name) for name in steps["inputs"]]]
    referenced = np.array(steps["reference_matrix"]) @ inputs
    filtered = np.vstack([sosfilt(sections, referenced) for sections in steps["sections"]])
    starts = [round(event.onset * layout["sfreq"]) for event in recording.events]
    windows = np.array([filtered[:, start : start + layout["shape"][2]] for start in starts])
    torch.save(torch.tensor(windows), tmp_path / "windows.pt")

    printed = subprocess.check_output([sys.executable, "-c", ELSEWHERE], cwd=tmp_path)
    assert described["output"]["classes"] == list(decoder.classes)
    np.testing.assert_allclose(json.loads(printed), decoder.predict_proba(trials), atol=1e-6)


@pytest.mark.parametrize("out", ["model.safetensors", "other.safetensors", ".", "a.tflite"])
def test_a_name_for_another_kind_of_file_is_refused(out, cli, tmp_path):
    fitted("mdm")[0].save(tmp_path / "model.safetensors")
    done = cli("export", "model.safetensors", "--out", out)
    assert done.returncode == 2 and "--out" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["model.safetensors"]
