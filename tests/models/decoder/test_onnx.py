import functools
import http.server
import json
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

from spdnet_lightning import Decoder, Files, InputError, Preprocessing
from spdnet_lightning.models.decoder import onnx_eigh, onnx_graph
from spdnet_lightning.models.decoder.onnx_graph import GraphConfig, export_graph
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders
from tests.fixtures import ROOT, lacking

CHANNELS = ("C3", "Cz", "C4")
EMBEDDING = {"order": 4, "lag": 2}
ELSEWHERE = """
import sys

sys.modules.update(dict.fromkeys(["spdnet_lightning", "torch", "scipy", "onnx"]))
import numpy, onnxruntime

windows = numpy.load("windows.npy")
session = onnxruntime.InferenceSession("decoder.onnx")
print(session.run(["probabilities"], {"signal": windows, "reference": windows})[0].tolist())
"""


@pytest.fixture(scope="module")
def source(public_data):
    path = f"{public_data}/eegmmidb/S007/S007R{{run}}.edf"
    return Files(path=path, events={"T1": "left", "T2": "right"}, window=(0, 4))


def fitted(spec, source, **preprocessing):
    pipeline = load_pipeline(spec)
    steps = Preprocessing(
        **pipeline.preprocessing.describe() | {"channels": CHANNELS} | preprocessing
    )
    return fit_decoders(pipeline, [(source.load(steps), 0)])[0].decoder


def recorded(source, described):
    """The windows that a graph asks for, unfiltered, with an amplifier's offset."""
    start, samples = described["seconds_after_cue"], described["shape"][2]
    cut = source.model_copy(update={"window": (start, start + (samples - 1) / described["sfreq"])})
    signals = cut.load(Preprocessing(channels=described["channels"], band=None)).signals
    return (signals + 5000).astype(np.float32)


@pytest.fixture(scope="module")
def pretrained(source, tmp_path_factory):
    """A folder with ``left_right_hand`` as ONNX; real windows; the model's probabilities."""
    folder, decoder = tmp_path_factory.mktemp("onnx"), Decoder.load("left_right_hand")
    content, description = export_graph(decoder, GraphConfig(sfreq=160))
    (folder / "decoder.onnx").write_bytes(content)
    windows = recorded(source, description["input"])
    return folder, windows, decoder.predict_proba(windows, sfreq=160)


def test_the_pretrained_model_runs_with_onnxruntime_alone(pretrained):
    folder, windows, expected = pretrained
    np.save(folder / "windows.npy", windows)
    printed = subprocess.check_output([sys.executable, "-c", ELSEWHERE], cwd=folder)
    np.testing.assert_allclose(json.loads(printed), expected, atol=1e-3)
    assert expected.std() > 0.1
    assert str(ROOT).encode() not in (folder / "decoder.onnx").read_bytes()


def test_the_manuals_example_runs_in_a_browser(pretrained, browser):
    folder, windows, expected = pretrained
    runtime = Path(sys.prefix, "web", "node_modules", "onnxruntime-web", "dist")
    if not runtime.is_dir():
        lacking("onnxruntime-web is absent. `make test` installs it if npm is there.")
    (folder / "ort").symlink_to(runtime)
    (folder / "index.html").write_text('<script src="ort/ort.wasm.min.js"></script>')
    (folder / "windows").write_bytes(windows.tobytes())
    (example,) = re.findall(r"```js\n(.*?)```", (ROOT / "docs/export.md").read_text("utf-8"), re.S)
    script = f"""async ([channels, samples]) => {{
        const recent = new Float32Array(await (await fetch("windows")).arrayBuffer());
        const latest = recent.slice(-channels * samples);
        {example}
        return [...probabilities.data];
    }}"""
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        found = page.evaluate(script, list(windows.shape[1:]))
        server.shutdown()
    np.testing.assert_allclose(found, expected[-1], atol=1e-3)


@pytest.mark.parametrize(
    ("spec", "preprocessing", "flags"),
    [
        (
            "phase_spdnet",
            {"causal": True, "notch": 60, "resample": 100},
            ["--sfreq", 160, "--lead", 1],
        ),
        ("fb_ts_lr", {"reference": "laplacian"}, []),
    ],
)
def test_the_command_writes_the_whole_decoder(spec, preprocessing, flags, source, cli, tmp_path):
    decoder = fitted(spec, source, **preprocessing)
    decoder.save("model.safetensors")
    done = cli("export", "model.safetensors", "--out", "m.onnx", *flags)
    assert (done.returncode, done.stderr) == (0, "")
    described = json.loads((tmp_path / "m.onnx.json").read_text())["input"]
    windows = recorded(source, described)
    (found,) = onnxruntime.InferenceSession("m.onnx").run(["probabilities"], {"signal": windows})
    expected = decoder.predict_proba(windows, sfreq=160, epoch_start=described["seconds_after_cue"])
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_step_that_onnx_lacks_is_refused_and_nothing_is_written(source, cli, tmp_path):
    fitted({"base": "bt_acm", "representation": EMBEDDING}, source).save("model.safetensors")
    done = cli("export", "model.safetensors", "--out", "m.onnx")
    assert done.returncode == 2 and "linalg_solve" in done.stderr and len(done.stderr) < 300
    assert [path.name for path in tmp_path.iterdir()] == ["model.safetensors"]


def test_a_graph_that_disagrees_with_the_model_is_refused(source, monkeypatch):
    monkeypatch.setattr(onnx_eigh, "MAX_SWEEPS", 0)
    with pytest.raises(InputError, match="would be off by up to"):
        export_graph(fitted("mdm", source), GraphConfig())


@pytest.mark.parametrize("size", [1, 2, 7, 8])
def test_a_sweep_meets_every_pair_of_rows_once(size):
    met = [(row, other) for one in onnx_eigh.round_robin(size) for row, other in enumerate(one)]
    assert sorted(pair for pair in met if pair[0] != pair[1]) == [
        (row, other) for row in range(size) for other in range(size) if row != other
    ]


class Decomposition(torch.nn.Module):
    def forward(self, signal):
        return tuple(torch.linalg.eigh(signal))


def test_the_eigendecomposition_holds_for_repeated_and_spread_eigenvalues():
    values = np.array([np.ones(9), np.logspace(-8, 0, 9), [-1, 0, 0, 2, 2, 2, 3, 4, 4]])
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 9, 9)))[0]
    matrices = basis * values[:, None] @ basis.mT
    content = onnx_graph._convert(Decomposition(), {"signal": matrices}, {})
    found, vectors = onnxruntime.InferenceSession(content).run(None, {"signal": matrices})
    np.testing.assert_allclose(found, values, atol=1e-13)
    np.testing.assert_allclose(vectors * found[:, None] @ vectors.mT, matrices, atol=1e-13)
