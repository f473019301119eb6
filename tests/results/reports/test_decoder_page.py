import csv
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from spdnet_lightning import Simulator, fit
from spdnet_lightning.workflows.explain import explain_decoder
from tests.helpers import assert_refused, own_module, quick
from tests.results.reports.reading import CHANNELS, CLASSES, DATASET, drawn, labels, numbers, text

ALWAYS = {"power_change", "confusion", "roc", "relevance", "scalp"}
OF_A_NETWORK = ALWAYS | {"t_maps", "class_maps", "gradcam"}


def fit_into(folder, pipeline, source, **settings):
    trainer = {"default_root_dir": str(folder)}
    config = {"data": {"source": source}, "pipeline": pipeline, "trainer": trainer}
    return fit(config | {"controls": False}, settings)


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
    headline = (
        "AUC {cv_auc:.2f} cross-validated on 32 training trials (95% interval {cv_auc_low:.2f}"
    )
    assert page.index("The decoder tells") < page.index(headline.format(**metrics))
    assert page.index("on 8 held-out trials") < page.index("By channel and delay")
    assert page.index("By channel and delay") < page.index("a reason for caution")
    # One class is louder at all frequencies, as muscle would make it.
    assert page.index("as from muscle, predicts the class") < page.index("By channel and delay")
    assert "null" not in page
    assert f"Hz power at {CHANNELS[1]}, which" in page and "max_epochs" in page
    assert drawn(run.folder) == OF_A_NETWORK | {"convergence"}
    assert all(len(numbers(run.folder, name)) for name in drawn(run.folder))
    counts = numbers(run.folder, "confusion")
    assert counts.query("true == predicted")["trials"].sum() == 32 * metrics["cv_accuracy"]
    curve = numbers(run.folder, "roc")
    area = np.trapezoid(curve["true_positive_rate"], curve["false_positive_rate"])
    assert area == pytest.approx(metrics["cv_auc"], abs=0.02)


def test_grad_cam_is_labelled_by_channel_and_delay(run):
    drawn_text = labels(run.folder, "gradcam")
    assert {"Channel", "Delay (ms)"} <= set(drawn_text)
    assert any(name.startswith(f"★ {CHANNELS[1]} (") for name in drawn_text)
    maps = numbers(run.folder, "class_maps").set_index(["row", "column"])
    assert all(CHANNELS[1] in row for row in maps[f"gradcam_{CLASSES[1]}"].idxmax())


def test_a_decoder_of_noise_says_so_and_claims_no_finding(tmp_path):
    source = Simulator(trials=30, duration=2, weakening=0, mu_shift=0)
    page = text(fit_into(tmp_path, "mdm", source).folder)
    assert "These trials do not show" in page and "probably show noise" in page
    assert "relies most" not in page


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
        ("csp_lda", ALWAYS | {"t_maps", "search"}),
        ("coherence_mdm", ALWAYS | {"t_maps"}),
        (own_module(3), ALWAYS | {"t_maps", "convergence"}),
        (quick("eegnet", max_epochs=1), ALWAYS | {"convergence"}),
        (quick("cfc_fusion_net", max_epochs=2), OF_A_NETWORK | {"convergence"}),
    ],
    ids=["classical", "coherence", "own", "convolutional", "branches"],
)
def test_any_decoder_gets_the_sections_that_apply(pipeline, figures, tmp_path):
    source = Simulator(trials=20, duration=2, sfreq=200)
    assert drawn(fit_into(tmp_path, pipeline, source, cross_validate=False).folder) == figures


def test_a_full_cap_is_shown_by_its_strongest_channels_and_says_what_it_used(tmp_path):
    channels = [f"{row}{n}" for row in ("F", "FC", "C", "CP", "P", "PO") for n in (3, "z", 4)]
    source = Simulator(trials=40, duration=2, weakening=0.6, channels=channels)
    folder = fit_into(tmp_path, quick(), source, cross_validate=False).folder
    assert "C3, Cz, C4 are also delay-embedded" in text(folder)
    assert "Channel (12 of 18)" in labels(folder, "gradcam") and "gradcam_scalp" in drawn(folder)
    shares = numbers(folder, "gradcam").groupby(["class", "channel"])["share"].sum().unstack()
    assert shares.idxmax(axis=1).to_dict() == {"left_hand": "C3", "right_hand": "C4"}


def test_a_run_without_test_trials_claims_no_score(tmp_path):
    source = Simulator(trials=20, channels=("C3",))
    folder = fit_into(tmp_path, "mdm", source, data={"test_share": 0}, cross_validate=False).folder
    assert "there is no score" in text(folder) and "roc" not in drawn(folder)


def test_explain_names_the_motor_rhythm(recorded, cli, tmp_path):
    result = cli("explain", recorded[0] / "model.safetensors", recorded[1], "--out", "out")
    assert re.search(r"C3, \d+ Hz: weaker for right_hand", result.stdout), result.stderr
    assert re.search(r"C4, \d+ Hz: weaker for left_hand", result.stdout)
    assert drawn(tmp_path / "out") == OF_A_NETWORK
    assert all("32 of 40 were trained on" in one for one in (result.stdout, text(tmp_path / "out")))
    tested = json.loads((recorded[0] / "metrics.json").read_text())["test_auc"]
    assert f"AUC {tested:.2f} on 8 labelled trials" in text(tmp_path / "out")
    assert numbers(tmp_path / "out", "confusion")["trials"].sum() == 8


def test_the_pretrained_model_is_explained_on_a_window_of_another_length(recorded, tmp_path):
    events = ["left_hand", "right_hand"]
    found = explain_decoder("left_right_hand", recorded[1], tmp_path, events=events, window=(0, 3))
    shares = numbers(tmp_path, "gradcam").groupby(["class", "channel"])["share"].sum().unstack()
    assert shares.idxmax(axis=1).to_dict() == {"left": "C3", "right": "C4"}
    assert found.scores["auc"] > 0.7 and found.caveat is None


def test_unlabelled_trials_are_explained_and_older_figures_go(run, tmp_path):
    shutil.copytree(run.folder / "figures", tmp_path / "figures")
    shutil.copy(run.folder / "report.html", tmp_path)
    (tmp_path / "figures" / "mine.svg").touch()
    explain_decoder(run.decoder, np.random.default_rng(1).normal(size=(6, 4, 256)), tmp_path)
    assert drawn(tmp_path) == {"relevance", "scalp", "gradcam", "class_maps", "mine"}
    assert "no new labelled trials" in text(tmp_path)


def test_explain_does_not_overwrite_a_runs_report(recorded, cli):
    folder, path = recorded
    assert_refused(cli("explain", folder / "model.safetensors", path, "--out", folder), "--out")


@pytest.mark.parametrize("name", ["report.html", "figures/relevance.svg"])
def test_explain_does_not_overwrite_a_file_from_elsewhere(name, recorded, cli, tmp_path):
    (mine := tmp_path / "out" / name).parent.mkdir(parents=True)
    mine.write_text("mine")
    assert_refused(cli("explain", *recorded, "--out", "out"), mine.name, "--out")
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["mine"]


def test_one_trial_is_explained(public_data, cli, tmp_path):
    case = public_data / "cases" / "explain_one_trial"
    unjudged = ["--report", "false", "--cross_validate", "false", "--controls", "false"]
    cli("fit", "-c", "files", "--data.source.path", case / "all.npz", *unjudged)
    result = cli("explain", "runs/run_0", case / "one.npz", "--out", "out")
    assert re.search(r"Uses +(\w+)", result.stdout)[1] == "C3" and "empty" not in result.stderr
    assert numbers(tmp_path / "out", "gradcam")["share"].sum() == pytest.approx(1)


def test_report_draws_a_run_that_had_none(recorded, cli, tmp_path):
    folder = shutil.copytree(recorded[0], tmp_path / "moved")
    assert not (folder / "report.html").exists()
    assert cli("report", folder).returncode == 0
    curves = pd.read_csv(folder / "curves.csv")
    pd.testing.assert_frame_equal(numbers(folder, "convergence")[curves.columns], curves)
    assert {"minimised: training + penalty", "validation, mean of the folds"} <= set(
        labels(folder, "convergence")
    )
    assert_refused(cli("report", folder, "--baseline", "mdm"), "single run")
    (folder / "metrics.json").write_text("{}")
    assert_refused(cli("report", folder), "damaged")
    assert_refused(cli("report", "nowhere"), "nowhere")
