"""The habits of LightningCLI."""

from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

import spdnet_lightning as sl
from tests.helpers import assert_refused, assert_same_weights

SMALL = ("--config", "demo", "--data.source.trials", 30, "--report", "false")
VALIDATED = ("--data.validation_share", 0.25, "--pipeline.training.max_epochs", 6)
RUN = Path("runs/run_0")


class Marked(sl.SPDNetModule):
    """A user's own module."""

    def __init__(self, mark: str = "", **arguments):
        super().__init__(**arguments)
        self.mark = mark

    def on_train_end(self):
        Path(self.mark).touch()

    def on_test_end(self):
        Path(f"{self.mark}_tested").touch()


@pytest.fixture
def run(cli):
    def succeed(*words):
        result = cli(*words)
        assert result.returncode == 0, result.stderr
        return result

    return succeed


def curves(folder=RUN):
    return pd.read_csv(folder / "curves.csv")


def last(folder=RUN):
    return torch.load(folder / "checkpoints/last.ckpt")


def test_callbacks_are_added_by_their_short_names(run):
    Path("mine.yaml").write_text("trainer: {callbacks: [{class_path: LearningRateMonitor}]}")
    stop = ("--trainer.callbacks.monitor", "val_auc", "--trainer.callbacks.mode=max")
    flags = ("--trainer.callbacks+=EarlyStopping", *stop, "--trainer.callbacks.min_delta", 9)
    run("fit", *SMALL, *VALIDATED, "-c", "mine.yaml", *flags)
    assert len(curves()) == 4
    saved = yaml.safe_load((RUN / "config.yaml").read_text())["trainer"]["callbacks"]
    assert [one["class_path"].rpartition(".")[2] for one in saved] == [
        "LearningRateMonitor",
        "EarlyStopping",
    ]


def test_optimizer_and_scheduler_are_obeyed_and_the_saved_config_repeats_the_run(run):
    optimizer = ("--optimizer", "RiemannianSGD", "--optimizer.lr", 0.8)
    scheduler = ("--lr_scheduler=ExponentialLR", "--lr_scheduler.gamma", 0.5)
    run("fit", *SMALL, *optimizer, *scheduler, "--trainer.max_epochs", 3)
    (group,) = last()["optimizer_states"][0]["param_groups"]
    assert group["lr"] == 0.1 and "momentum" in group
    run("fit", "--config", RUN / "config.yaml")
    assert_same_weights(sl.Decoder.load(RUN), sl.Decoder.load("runs/run_1"), 0)
    assert "orthonormal" in run("fit", *SMALL, "--optimizer", "Adam").stderr
    assert last(Path("runs/run_2"))["optimizer_states"][0]["param_groups"][0]["lr"] == 0.1


def test_model_and_data_flags_change_the_pipeline(run):
    flags = ("--model.learning_rate", 0.2, "--model.init_args.width=1", "--data.batch_size", 7)
    flags += ("--data.representation.order", 3)
    pipeline = yaml.safe_load(run("fit", *SMALL, *flags, "--print_config").stdout)["pipeline"]
    assert (pipeline["training"]["learning_rate"], pipeline["training"]["batch_size"]) == (0.2, 7)
    assert (pipeline["classifier"]["width"], pipeline["representation"]["order"]) == (1, 3)
    assert pipeline["classifier"]["start"] == "labels"


def test_a_subclass_of_the_module_trains_and_scores(run):
    run("fit", *SMALL, "--model", f"{__name__}.Marked", "--model.mark", "done")
    assert Path("done").exists()
    Path("done_tested").unlink()
    run("test", "--config", RUN / "config.yaml")
    assert Path("done_tested").exists()


def test_last_and_best_name_the_checkpoints_of_the_run_with_these_settings(run):
    assert "starts anew" in run("fit", *SMALL, *VALIDATED, "--ckpt_path", "last").stderr
    run("fit", *SMALL, *VALIDATED, "--seed_everything", 1)
    tested = run("test", *SMALL, *VALIDATED, "--ckpt_path", "best")
    assert str(RUN / "checkpoints/best.ckpt") in tested.stdout
    longer = ("--pipeline.training.max_epochs", 8, "--model.learning_rate", 1)
    assert "goes on from 0.1" in run("fit", *SMALL, *VALIDATED, *longer, "--ckpt_path=last").stderr
    pd.testing.assert_frame_equal(curves(Path("runs/run_2"))[:6], curves())


@pytest.mark.parametrize("which", ["skip_null", "skip_default"])
def test_a_shortened_config_means_the_same(run, which):
    flags = (*SMALL, "--pipeline.representation.skip", "null")
    whole, short = (run("fit", *flags, f"--print_config{end}").stdout for end in ("", f"={which}"))
    assert short.count("null") <= 1 < whole.count("null")
    Path("short.yaml").write_text(short)
    assert run("fit", "-c", "short.yaml", "--print_config").stdout == whole


@pytest.mark.parametrize(
    ("flags", "epochs"),
    [
        (["--trainer.max_steps", 1], 1),
        (["--trainer.max_time", "00:00:00:00"], 1),
        (["--trainer.min_epochs", 6, "--pipeline.training.patience", 1], 6),
        (["--trainer.check_val_every_n_epoch", 2], 6),
        (["--trainer.fast_dev_run", "true"], 1),
        (["--trainer.callbacks+=WeightAveraging"], 6),
        (
            [
                "--trainer.callbacks+=LearningRateFinder",
                "--trainer.callbacks.num_training_steps=20",
            ],
            6,
        ),
        (["--trainer.callbacks+=spdnet_lightning.callbacks.ConvergenceCurves"], 6),
        (["--lr_scheduler", "ReduceLROnPlateau", "--lr_scheduler.monitor", "val_loss"], 6),
        (["--pipeline", "eegnet", "--trainer.precision", "64-true"], 6),
    ],
    ids=str,
)
def test_the_trainers_options_work(run, flags, epochs):
    assert "AUC" in run("fit", *SMALL, *VALIDATED, "--data.batch_size", 8, *flags).stdout
    assert curves()["train_loss"].notna().sum() == epochs


def test_a_run_stopped_within_an_epoch_resumes_with_the_next_epoch(run):
    flags = (*SMALL, *VALIDATED, "--data.batch_size", 6)
    run("fit", *flags, "--trainer.max_steps", 4)
    run("fit", *flags, "--ckpt_path", "last")
    assert last(Path("runs/run_1"))["global_step"] == 4 + 4 * 3


def test_a_fit_on_one_device_ignores_the_other_tasks_of_a_slurm_job(run, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")
    monkeypatch.setenv("SLURM_JOB_NAME", "x")
    assert "AUC" in run("fit", *SMALL).stdout
    assert (
        "phase_spdnet"
        in run(
            "benchmark",
            *SMALL[2:],
            "-c",
            "benchmark_demo",
            "--jobs",
            1,
            "--pipelines",
            "[phase_spdnet]",
        ).stdout
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--optimizer", "Adamm"], ["optimizer", "Adamm"]),
        (["--lr_scheduler", "StepLR"], ["step_size"]),
        (["--model.widht", 1], ["widht"]),
        (["--model.width", 3], ["width"]),
        (["--trainer.callbacks+=EarlyStopping"], ["monitor"]),
        (
            ["--lr_scheduler=ReduceLROnPlateau", "--lr_scheduler.monitor=val_loss"],
            ["validation_share"],
        ),
        (["--pipeline", "mdm", "--optimizer", "Adam"], ["no network"]),
        (["--pipeline", "mdm", "--ckpt_path", "last"], ["--ckpt_path"]),
        (["--optimizer"], ["needs a value"]),
    ],
    ids=str,
)
def test_bad_flags_get_a_short_error(cli, flags, words):
    assert_refused(cli("fit", *SMALL, *flags), *words)
    assert not Path("runs").exists()
