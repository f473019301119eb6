"""Studies in real processes, some of which are killed."""

import json
import multiprocessing
import os
import sys
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
import yaml
from distributed import Client

from spdnet_lightning import DataWarning, InputError, run_benchmark
from spdnet_lightning.pipelines import trainer
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.study import scheduling, worker
from spdnet_lightning.study.plan import plan_study
from spdnet_lightning.workflows.benchmark import load_study_config
from tests.helpers import quick
from tests.study.gated import GATE, run_program

SUBJECTS = 4
GATED = {"kind": "estimator", "class_path": "tests.study.gated.Gated"}
CONFIG = {
    "data": {"source": {"kind": "simulator", "subjects": SUBJECTS, "trials": 12, "duration": 2}},
    "pipelines": [quick(), {"base": "mdm", "name": "gated", "classifier": GATED}],
    "folds": 2,
    "energy": False,
    "report": False,
}
PROGRAM = "spdnet_lightning.cli.main"
BENCHMARK = (PROGRAM, "benchmark", "--config", "study.yaml")

# A new interpreter would spend seconds on imports; these processes share one that has made them.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        *("spdnet_lightning.workflows.benchmark", "spdnet_lightning.pipelines.stacked.loop"),
        *("tests.study.gated", "distributed", "torch._dynamo"),
    ]
)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run_benchmark(CONFIG, {"out": tmp_path_factory.mktemp("study"), "jobs": 1}).folder


@pytest.fixture
def gate(tmp_path, monkeypatch):
    """While this folder exists, each process that fits ``gated`` leaves its id there and waits."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(CONFIG | {"out": "study"}))
    (tmp_path / GATE).mkdir()
    return tmp_path / GATE


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def waiting(gate, count):
    wait_for(lambda: len(list(gate.iterdir())) >= count)
    return [psutil.Process(int(path.name)) for path in gate.iterdir()]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(module, *words):
    process = PROCESSES.Process(target=run_program, args=(module, list(map(str, words))))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def exit_code(process):
    process.join(300)
    return process.exitcode


def assert_same_tables(folder, expected):
    for name in ("results", "folds", "predictions"):
        tables = (getattr(StudyFolder(one), name)() for one in (folder, expected))
        pd.testing.assert_frame_equal(*(t.drop(columns="time", errors="ignore") for t in tables))


def test_after_kill_9_the_same_command_goes_on(gate, undisturbed, cli, tmp_path):
    pieces = tmp_path / "study" / "pieces"
    with running(*BENCHMARK, "--jobs", 2):
        workers = waiting(gate, 2)
        wait_for(lambda: len(list(pieces.glob("[!.]*"))) == SUBJECTS)
    wait_for(lambda: all(map(has_ended, workers)))
    kept = {path: path.stat().st_mtime_ns for path in pieces.iterdir()}
    gate.rename("open")
    assert cli("benchmark", "--config", "study.yaml", "--jobs", 1).returncode == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same_tables(tmp_path / "study", undisturbed)


def test_a_study_goes_on_with_fewer_workers_when_one_is_killed(gate, undisturbed):
    with running(*BENCHMARK, "--jobs", 2) as process:
        workers = waiting(gate, 2)
        workers[0].kill()
        wait_for(lambda: all(map(has_ended, workers)))
        wait_for(lambda: len(list(gate.iterdir())) == 3)
        gate.rename("open")
        assert exit_code(process) == 0
    assert_same_tables(gate.with_name("study"), undisturbed)


@pytest.mark.parametrize(("fatal", "n_scored"), [(["2"], 3), (["1", "2", "3"], 0)])
def test_a_job_that_kills_a_lone_worker_fails_by_itself(study, monkeypatch, fatal, n_scored):
    """Three such deaths in a row end the study, since no further worker is likely to live."""
    run_job = scheduling.run_job

    def dying(job, energy):
        return os._exit(1) if job.units[0].tested.subjects[0] in fatal else run_job(job, energy)

    monkeypatch.setattr(scheduling, "run_job", dying)
    with pytest.warns(DataWarning, match="goes on with 1"):
        found = study(data=CONFIG["data"], jobs=2)
    assert len(found.results) == n_scored and len(found.failures) == SUBJECTS - n_scored
    assert found.failures["error"].str.contains("died although it ran alone").all()


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    sizes = []

    def run(pending, energy, n_workers):
        sizes.append(n_workers)
        pending.clear()
        return []

    plan, _ = plan_study(load_study_config(CONFIG), lambda *_: None)
    monkeypatch.setattr(scheduling, "_run_until_a_death", run)
    monkeypatch.setattr(scheduling, "sys", SimpleNamespace(platform="win32"))
    assert not list(scheduling.run_locally(plan * 64, False, 128)) and sizes == [61]


def test_forked_workers_keep_away_from_a_card_that_the_parent_has_asked_about(study, monkeypatch):
    """After ``torch.cuda.is_available()``, any use of CUDA in a forked process fails."""
    parent = os.getpid()

    def is_available():
        assert os.getpid() == parent, "Cannot re-initialize CUDA in forked subprocess"
        return True

    monkeypatch.setattr("torch.cuda.is_available", is_available)
    found = study(pipelines=[quick()], jobs=2)
    assert found.failures.empty and len(found.results) == 2


def test_networks_that_train_alone_get_the_gpu_and_stacks_do_not(study, monkeypatch):
    asked = []
    monkeypatch.setattr("torch.cuda.is_available", lambda: not asked)
    monkeypatch.setattr(scheduling, "choose_accelerator", lambda _: "cuda")
    monkeypatch.setattr(trainer, "choose_accelerator", lambda name: asked.append(name) or "cpu")
    monkeypatch.setattr(worker, "_warm_up", lambda *_: None)
    alone = quick(optimizer={"class_path": "geoopt.optim.RiemannianSGD"}) | {"name": "alone"}
    assert study(pipelines=[alone, quick()], accelerator="cuda").failures.empty
    assert asked == ["cpu"] + ["cuda"] * 4


def test_a_gpu_that_is_absent_is_refused_and_one_without_work_gets_a_note(study, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    with pytest.raises(InputError, match="No usable 'cuda'"):
        study(pipelines=["eegnet"], accelerator="cuda")
    with pytest.warns(DataWarning, match="`accelerator` does nothing"):
        study(accelerator="cuda")


def test_two_runs_at_once_into_one_folder(gate, undisturbed, tmp_path):
    words = (*BENCHMARK, "--jobs", 1)
    with running(*words) as first, running(*words) as second:
        waiting(gate, 2)
        gate.rename("open")
        assert exit_code(first) == exit_code(second) == 0
    assert_same_tables(tmp_path / "study", undisturbed)
    assert not (tmp_path / "study" / "earlier").exists()


def test_a_cluster_finishes_the_study_though_a_worker_is_killed(gate, undisturbed, tmp_path):
    contact = tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        scheduler = ("distributed.cli.dask_scheduler", *local, "--port", 0)
        stack.enter_context(running(*scheduler, "--scheduler-file", contact))
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ("distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads", 1)
        victim, survivor = (stack.enter_context(running(*worker)) for _ in range(2))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)

        def progress(stage, done, total):
            if stage == "Fitting" and done and gate.exists():
                wait_for((gate / str(victim.pid)).exists)
                victim.kill()
                gate.rename("open")

        study = run_benchmark("study.yaml", {"scheduler": address}, progress=progress)
        assert exit_code(victim) < 0 and survivor.is_alive()
    assert_same_tables(study.folder, undisturbed)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    def unanswered(*_, **__):
        raise OSError("Timed out")

    monkeypatch.setattr("distributed.Client", unanswered)
    with pytest.raises(InputError, match="No Dask scheduler answers at tcp"):
        run_benchmark(CONFIG, {"out": tmp_path, "scheduler": "tcp://127.0.0.1:1"})


def test_workers_are_spawned_once_cuda_is_in_use(undisturbed, tmp_path, monkeypatch):
    methods, get_context = [], multiprocessing.get_context
    monkeypatch.setattr("torch.cuda.is_initialized", lambda: True)
    monkeypatch.setattr(
        multiprocessing, "get_context", lambda method: methods.append(method) or get_context(method)
    )
    monkeypatch.chdir(tmp_path)
    study = run_benchmark(CONFIG, {"out": "study", "jobs": 2})
    assert methods == ["spawn"]
    assert_same_tables(study.folder, undisturbed)


@pytest.mark.skipif(sys.platform != "linux", reason="Only forked workers inherit the CPU's name.")
def test_workers_estimate_energy_without_looking_up_the_cpu_again(study, monkeypatch):
    import cpuinfo
    from codecarbon.core.util import detect_cpu_model

    parent = os.getpid()

    def look_up():
        return {"brand_raw": "Some CPU"} if os.getpid() == parent else os._exit(1)

    monkeypatch.setattr(cpuinfo, "get_cpu_info", look_up)
    detect_cpu_model.cache_clear()
    try:
        found = study(energy=True, jobs=2)
    finally:
        detect_cpu_model.cache_clear()
    assert found.failures.empty and (found.results["energy_kwh"] > 0).all()
