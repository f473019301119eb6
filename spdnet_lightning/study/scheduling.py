"""Running jobs in this process, on the local cores, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace

import torch
from threadpoolctl import threadpool_limits

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import InputError, first_line, require
from spdnet_lightning.core.limits import reuse_freed_memory
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.study.folds import describe_error
from spdnet_lightning.study.plan import Job
from spdnet_lightning.study.worker import JobResult, failed, run_job


def available_cores() -> int:
    """The cores that this process may use, which a batch system may have limited."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], energy: bool, n_workers: int) -> Iterator[JobResult]:
    """Yield results as they finish. Small matrices gain from processes, not from threads."""
    if min(n_workers, len(jobs)) <= 1:
        for job in jobs:
            yield _on_one_thread(job, energy)
        return
    if any(job.pipeline.is_network for job in jobs):
        import spdnet_lightning.pipelines.stacked.loop  # noqa: F401  Forked workers share it.

    # A process that has used CUDA cannot be forked.
    can_fork = sys.platform == "linux" and not torch.cuda.is_initialized()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(n_workers, len(jobs)), context, _start_worker) as pool:
        try:
            pending = {pool.submit(_on_one_thread, job, energy): job for job in jobs}
            for future in as_completed(pending):
                job = pending.pop(future)
                try:
                    yield future.result()
                except BrokenProcessPool:
                    yield failed(job, "A worker died, perhaps for lack of memory. Lower `jobs`.")
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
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
