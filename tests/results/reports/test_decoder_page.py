import csv
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from spdnet_lightning import Simulator, fit
from spdnet_lightning.workflows.explain import explain_decoder
from tests.helpers import assert_refused, own_module, quick
from tests.results.reports.reading import CHANNELS, CLASSES, DATASET, drawn, labels, numbers, text

ALWAYS = {"confusion", "roc", "relevance", "scalp"}
OF_A_NETWORK = ALWAYS | {"t_maps", "class_maps", "trial_maps"}


def fit_into(folder, pipeline, source, **settings):
    trainer = {"default_root_dir": str(folder)}
    return fit({"data": {"source": source}, "pipeline": pipeline, "trainer": trainer}, settings)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A run on a file, without a report, and that file."""
    folder = tmp_path_factory.mktemp("recorded")
    (path,) = Simulator(trials=40, weakening=0.5).save(folder)
    events = ["left_hand", "right_hand"]
    source = {"kind": "files", "path": str(path), "events": events, "window": [0, 2]}
    return fit_into(folder, "phase_spdnet", source, report=False).folder, path


def test_a_run_leads_with_its_score_and_keeps_each_figures_numbers(run):
    page, metrics = text(run.folder), run.metrics
    headline = "AUC {test_auc:.2f} on {n_test} held-out trials (95% interval {test_auc_low:.2f}"
    assert page.index(headline.format(**metrics)) < page.index("32 to train")
    assert f"It relies most on {CHANNELS[1]}, " in page and "max_epochs" in page
    assert drawn(run.folder) == OF_A_NETWORK | {"convergence"}
    assert all(len(numbers(run.folder, name)) for name in drawn(run.folder))
    counts = numbers(run.folder, "confusion")
    assert counts.query("true == predicted")["trials"].sum() == 8 * metrics["test_accuracy"]
    curve = numbers(run.folder, "roc")
    area = np.trapezoid(curve["true_positive_rate"], curve["false_positive_rate"])
    assert area == pytest.approx(metrics["test_auc"])


def test_the_class_specific_maps_of_two_classes_have_opposite_signs(run):
    maps = numbers(run.folder, "class_maps")
    assert maps[f"integrated_{CLASSES[0]}"].sum() < 0 < maps[f"integrated_{CLASSES[1]}"].sum()


def test_names_stay_text_in_the_page_and_the_figures(run):
    assert all(name in text(run.folder) for name in [*CLASSES, *CHANNELS, DATASET])
    assert set(CLASSES) <= set(labels(run.folder, "confusion"))
    assert set(CHANNELS) <= set(labels(run.folder, "relevance"))


@pytest.mark.parametrize("kind", ["run", "study"])
def test_no_cell_is_a_formula(kind, request):
    cells = set()
    for path in request.getfixturevalue(kind).folder.glob("figures/*.csv"):
        cells.update(*csv.reader(path.read_text("utf-8").splitlines()))
    assert any(cell.startswith("'=") for cell in cells)
    assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]


@pytest.mark.parametrize(
    ("pipeline", "figures"),
    [
        ("csp_lda", ALWAYS | {"t_maps"}),
        ("coherence_mdm", ALWAYS | {"t_maps"}),
        (own_module(3), ALWAYS | {"t_maps", "convergence"}),
        (quick("eegnet", max_epochs=1), ALWAYS | {"convergence"}),
        (quick("cfc_fusion_net", max_epochs=2), OF_A_NETWORK | {"convergence"}),
    ],
    ids=["classical", "coherence", "own", "convolutional", "branches"],
)
def test_any_decoder_gets_the_sections_that_apply(pipeline, figures, tmp_path):
    source = Simulator(trials=20, duration=2, sfreq=200)
    assert drawn(fit_into(tmp_path, pipeline, source).folder) == figures


def test_a_run_without_test_trials_claims_no_score(tmp_path):
    source = Simulator(trials=20, channels=("C3",))
    folder = fit_into(tmp_path, "mdm", source, data={"test_share": 0}).folder
    assert "there is no score" in text(folder) and "roc" not in drawn(folder)


def test_explain_names_the_motor_rhythm(recorded, cli, tmp_path):
    result = cli("explain", recorded[0] / "model.safetensors", recorded[1], "--out", "out")
    assert re.search(r"C3, \d+ Hz: weaker for right_hand", result.stdout), result.stderr
    assert re.search(r"C4, \d+ Hz: weaker for left_hand", result.stdout)
    assert drawn(tmp_path / "out") == OF_A_NETWORK
    assert "the scores are too high" in text(tmp_path / "out")


def test_unlabelled_trials_are_explained_and_older_figures_go(run, tmp_path):
    shutil.copytree(run.folder / "figures", tmp_path / "figures")
    shutil.copy(run.folder / "report.html", tmp_path)
    (tmp_path / "figures" / "mine.svg").touch()
    explain_decoder(run.decoder, np.random.default_rng(1).normal(size=(6, 4, 256)), tmp_path)
    assert drawn(tmp_path) == {"relevance", "scalp", "class_maps", "trial_maps", "mine"}
    assert "no labelled trials" in text(tmp_path)


def test_explain_does_not_overwrite_a_runs_report(recorded, cli):
    folder, path = recorded
    assert_refused(cli("explain", folder / "model.safetensors", path, "--out", folder), "--out")


def test_report_draws_a_run_that_had_none(recorded, cli, tmp_path):
    folder = shutil.copytree(recorded[0], tmp_path / "moved")
    assert not (folder / "report.html").exists()
    assert cli("report", folder).returncode == 0
    pd.testing.assert_frame_equal(
        numbers(folder, "convergence"), pd.read_csv(folder / "curves.csv")
    )
    assert_refused(cli("report", folder, "--baseline", "mdm"), "single run")
    (folder / "metrics.json").write_text("{}")
    assert_refused(cli("report", folder), "damaged")
    assert_refused(cli("report", "nowhere"), "nowhere")
