"""Running jobs in this process, on the local cores, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace

import torch
from threadpoolctl import threadpool_limits

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.devices import choose_accelerator, hide_cuda
from spdnet_lightning.core.errors import InputError, first_line, require, warn
from spdnet_lightning.core.limits import reuse_freed_memory
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.study.energy import identify_cpu
from spdnet_lightning.study.folds import describe_error
from spdnet_lightning.study.plan import Job
from spdnet_lightning.study.worker import JobResult, failed, run_job

# Windows cannot wait for more processes at once, so Python refuses a larger pool there.
MOST_ON_WINDOWS = 61
MOST_DEATHS_IN_A_ROW = 3
_DIED_ALONE = (
    "The worker died although it ran alone, perhaps for lack of memory. Use fewer `channels` or a "
    "lower `resample`, or set `jobs=1` to see the cause."
)


def available_cores() -> int:
    """The cores that this process may use, which a batch system may have limited."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], energy: bool, n_workers: int) -> Iterator[JobResult]:
    """Yield results as they finish. Small matrices gain from processes, not from threads.

    Jobs for a GPU come last and run one by one in this process, since starting CUDA earlier would
    keep the workers from being forked.
    """
    for_gpu = [job for job in jobs if job.pipeline.trains_alone and job.accelerator != "cpu"]
    if not (for_gpu and torch.cuda.is_available()):
        yield from _run_on_cores(jobs, energy, n_workers)
        return
    yield from _run_on_cores([job for job in jobs if job not in for_gpu], energy, n_workers)
    if choose_accelerator(for_gpu[0].accelerator) == "cpu":
        yield from _run_on_cores(for_gpu, energy, n_workers)
    else:
        yield from (_on_one_thread(job, energy) for job in for_gpu)


def _run_on_cores(jobs: Sequence[Job], energy: bool, n_workers: int) -> Iterator[JobResult]:
    """If a worker dies, as for lack of memory, the unfinished jobs go on with fewer workers."""
    pending = [replace(job, accelerator="cpu") for job in jobs]
    n_workers = min(n_workers, len(jobs), MOST_ON_WINDOWS if sys.platform == "win32" else n_workers)
    if n_workers <= 1:
        yield from (_on_one_thread(job, energy) for job in pending)
        return
    deaths_in_a_row = 0
    while pending:
        for result in _run_until_a_death(pending, energy, n_workers):
            deaths_in_a_row = 0
            yield result
        if pending and n_workers > 1:
            n_workers -= max(n_workers // 3, 1)
            warn(f"A worker died, perhaps for lack of memory. The study goes on with {n_workers}.")
        elif pending:
            # A lone worker takes the jobs in order, so the first one has killed it.
            deaths_in_a_row += 1
            for _ in range(1 if deaths_in_a_row < MOST_DEATHS_IN_A_ROW else len(pending)):
                yield failed(pending.pop(0), _DIED_ALONE)


def _run_until_a_death(pending: list[Job], energy: bool, n_workers: int) -> Iterator[JobResult]:
    """Run jobs in a pool of processes, and take each out of ``pending`` when it has finished."""
    _prepare_for_workers(pending, energy)
    # A process that has used CUDA cannot be forked.
    can_fork = sys.platform == "linux" and not torch.cuda.is_initialized()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(n_workers, len(pending)), context, _start_worker) as pool:
        try:
            futures = {}
            with suppress(BrokenProcessPool):
                for job in pending:
                    futures[pool.submit(_on_one_thread, job, energy)] = job
            for future in as_completed(futures):
                job = futures.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    pending.remove(job)
                    yield future.result()
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _prepare_for_workers(jobs: Sequence[Job], energy: bool) -> None:
    """Do once what each forked worker would repeat, and wait for the CPU's name meanwhile."""
    with ThreadPoolExecutor(1) as background:
        if energy:
            background.submit(identify_cpu)
        if any(job.pipeline.is_network for job in jobs):
            import spdnet_lightning.pipelines.stacked.loop  # noqa: F401


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Lightning would start CUDA even for a fit on the CPU, which fails in a forked process.
    hide_cuda()
    reuse_freed_memory()

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_one_thread(job: Job, energy: bool) -> JobResult:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    # The collection below then skips all that was there before, such as torch's modules.
    gc.freeze()
    try:
        with threadpool_limits(1):
            return run_job(job, energy)
    finally:
        torch.set_num_threads(threads)
        if job.pipeline.is_network:
            # A Trainer is a reference cycle, which would keep each job's matrices alive.
            gc.collect()
        gc.unfreeze()


def run_on_cluster(jobs: Sequence[Job], energy: bool, address: str) -> Iterator[JobResult]:
    """Yield results as they finish. Dask gives a lost worker's jobs to another."""
    distributed = require("distributed", "cluster", "`scheduler`")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({first_line(error)[:60]}). "
            "Start one with 'dask scheduler', or leave `scheduler` out."
        ) from error
    with client:
        pending = {}
        for job in jobs:
            # Described and read back, a data set has absolute paths and no cached files.
            dataset, *training = (
                parse(DataConfig, one.describe()) for one in (job.dataset, *job.training)
            )
            portable = replace(job, dataset=dataset, training=tuple(training))
            pending[client.submit(_on_one_thread, portable, energy, pure=False)] = job
        for future in distributed.as_completed(pending, loop=client.loop):
            job = pending.pop(future)
            try:
                result = future.result()
            except Exception as error:
                result = failed(job, describe_error(error))
            yield result
