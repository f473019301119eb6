"""What leaves a report: links, PDF and LaTeX, and the verdict that goes with every map."""

import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spdnet_lightning import Decoder, Simulator, calibrate, explain_decoder, fit
from spdnet_lightning.plots.style import CAUTION
from spdnet_lightning.results.latex import escape
from tests.helpers import loud_class
from tests.results.reports.reading import CLASSES, labels, numbers, text

AT_CHANCE = "This model did not beat chance"


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    """A run on a recording without any effect, and that recording."""
    folder = tmp_path_factory.mktemp("weak")
    (path,) = Simulator(trials=30, duration=2, weakening=0, mu_shift=0).save(folder)
    source = {"path": str(path), "events": ["left_hand", "right_hand"], "window": [0, 2]}
    return fit({"data": {"source": source}, "out": folder / "run"}).folder, path


@pytest.mark.parametrize("kind", ["run", "study"])
def test_every_figure_and_table_is_linked_and_compiles(kind, request, tmp_path):
    folder = request.getfixturevalue(kind).folder
    page = (folder / "report.html").read_text("utf-8")
    links = re.findall(r'href="(figures/[^"]+)"', page)
    assert {folder / link for link in links} == set(folder.glob("figures/*"))
    figures, tables = ([link for link in links if link.endswith(end)] for end in (".pdf", ".tex"))
    assert (len(figures), len(tables)) == (page.count("<img"), page.count("<table"))
    assert not any(re.search(r"\.\d{6}", (folder / link).read_text("utf-8")) for link in tables)
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed.")
    body = [rf"\input{{{link}}}\clearpage" for link in tables]
    body += [rf"\includegraphics[width=\linewidth]{{{link}}}\clearpage" for link in figures]
    start = r"\documentclass{article}\usepackage{graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([start, *body, r"\end{document}"]))
    shutil.copytree(folder / "figures", tmp_path / "figures")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).stdout
    assert f"({len(body)} pages".encode() in log, log[-1500:]


def test_latex_commands_stay_text():
    assert escape(r"\input{x} 5% é 左") == r"\textbackslash{}input\{x\} 5\% é {[}U+5DE6{]}"


def test_a_model_at_chance_says_so_on_each_map_and_in_each_table(weak):
    folder, _ = weak
    for name in ("gradcam", "relevance", "scalp", "class_maps"):
        assert any(AT_CHANCE in one for one in labels(folder, name))
    for name in ("gradcam", "relevance", "scalp", "class_maps", "findings"):
        assert numbers(folder, name)["caution"].str.startswith(AT_CHANCE).all()
    assert AT_CHANCE in (folder / "figures" / "findings.tex").read_text("utf-8")
    assert not numbers(folder, "gradcam")["marked"].any() and "relies most" not in text(folder)


def last_picture_has_a_caution(folder):
    events = EventAccumulator(str(folder)).Reload()
    content = events.Images(events.Tags()["images"][0])[-1].encoded_image_string
    top = imread(io.BytesIO(content))[:30, :, :3]
    return np.abs(top - to_rgb(CAUTION)).max(-1).min() < 0.1


def test_tensorboard_shows_the_caution_only_for_a_model_at_chance(weak, run):
    assert last_picture_has_a_caution(weak[0]) and not last_picture_has_a_caution(run.folder)
    assert "caution" not in numbers(run.folder, "gradcam")


def test_the_verdict_goes_with_the_model_file_and_with_a_checkpoint(weak, cli, tmp_path):
    folder, recording = weak
    for model in (
        shutil.copy(folder / "model.safetensors", tmp_path),
        folder / "checkpoints" / "last.ckpt",
    ):
        printed = cli("explain", model, recording, "--out", "out").stdout
        assert AT_CHANCE in printed and "Uses" not in printed
        assert "--pipeline.mirror false turns it off" in text(tmp_path / "out")
    unlabelled = np.random.default_rng(0).normal(0, 10, (8, 3, 257))
    explained = explain_decoder(tmp_path / "model.safetensors", unlabelled, tmp_path / "other")
    assert explained.explanation.is_noise and AT_CHANCE in text(tmp_path / "other")
    assert "mirror=False turns it off" in text(tmp_path / "other")


def test_a_good_model_is_cautioned_on_trials_where_it_fails(run, tmp_path):
    signals, _ = loud_class(seed=1)
    unrelated = np.repeat(CLASSES, len(signals) // 2)
    found = explain_decoder(run.folder, signals, tmp_path, labels=unrelated).explanation
    assert found.is_noise and "on 40 labelled trials" in found.caution


def test_a_calibrated_model_has_to_earn_its_own_verdict(run):
    assert Decoder.load(run.folder).info.verdict.beats_chance
    signals, names = loud_class(seed=1)
    adapted = calibrate(
        run.decoder, signals, labels=[CLASSES[one == "loud"] for one in names.tolist()]
    )
    assert adapted.info.verdict is None


def test_the_title_and_the_advice_are_those_of_this_run(run, weak):
    assert f"{run.folder.name}: phase_spdnet on" in text(run.folder)
    assert "expect C3" in text(weak[0]) and "expect C3" not in text(run.folder)
    kept = json.loads((weak[0] / "metrics.json").read_text())["kept_epoch"]
    assert f"the epoch that was kept ({kept})" in labels(weak[0], "convergence")
    assert numbers(weak[0], "power_change")["seconds"].min() < 0
