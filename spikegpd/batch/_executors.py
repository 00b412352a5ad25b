"""Running jobs on this machine's threads, or on dask.distributed."""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from functools import partial
from pathlib import Path
from secrets import token_hex
from typing import Any, cast

from spikegpd import cluster
from spikegpd._support.imports import optional
from spikegpd._support.workers import available_cores
from spikegpd.batch._job import Job, Outcome, failure
from spikegpd.batch._work import run_job
from spikegpd.errors import SpikeGPDError

_NO_UNITS = "Its units come from {}, which failed. Mend that, and run the batch again."
LOST = (
    "The connection to the Dask scheduler was lost, or it cancelled the job. What had finished is "
    "kept: run the batch again, and it resumes."
)


def _with_threads(job: Job, threads: int) -> Job:
    return job._replace(settings={"threads": max(threads, 1)} | job.settings)


def locally(
    jobs: list[Job], overwrite: bool, workers: int | None, advance: Callable[[Job, float], None]
) -> Iterator[Outcome]:
    """Run the jobs in threads, and yield each outcome as it finishes.

    Unlike processes, threads need no `__main__` guard in the caller's script, and end with the run.
    """
    workers, stop = min(workers or available_cores(), len(jobs)), threading.Event()

    def progress(job: Job, share: float) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        advance(job, share)

    pool = ThreadPoolExecutor(workers)
    try:
        each = available_cores() // workers
        futures = [
            pool.submit(run_job, _with_threads(job, each), overwrite, partial(progress, job))
            for job in jobs
        ]
        yield from (future.result() for future in as_completed(futures))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def in_turn(
    jobs: list[Job], run: Callable[[list[Job]], Iterator[Outcome]]
) -> Generator[Outcome, None, None]:
    """Yield the jobs' outcomes, running a job only after the job that supplies its units.

    If that earlier job failed, the dependent job fails without running.
    """
    ended: dict[Path, Outcome] = {}
    while ready := [j for j in jobs if j.folder not in ended and (not j.after or j.after in ended)]:
        blocked = {
            job.folder: failure(job, SpikeGPDError(_NO_UNITS.format(job.after.name)))
            for job in ready
            if job.after and ended[job.after].status == "failed"
        }
        ended |= blocked
        yield from blocked.values()
        if runnable := [job for job in ready if job.folder not in blocked]:
            with closing(cast(Generator[Outcome, None, None], run(runnable))) as outcomes:
                for outcome in outcomes:
                    ended[outcome.folder] = outcome
                    yield outcome


def on_cluster(
    jobs: list[Job], overwrite: bool, client: Any, scheduler: str | None
) -> Iterator[Outcome]:
    """Run the jobs on a Dask cluster, and yield each outcome as it finishes.

    If a worker dies, the scheduler gives its job to another, which resumes in the same folder.
    """
    distributed = optional("distributed", "dask")
    with cluster.connected(client or scheduler) as connected:
        # Dask would search a job's tuples for task keys, so each job is hidden in a partial.
        futures = {
            connected.submit(
                partial(_run_there, job, overwrite), key=f"spikegpd-{token_hex(8)}"
            ): job
            for job in jobs
        }
        try:
            for future in distributed.as_completed(futures, loop=connected.loop):
                try:
                    yield future.result()
                except (CancelledError, OSError):  # the cluster's: a job returns its own errors
                    yield failure(futures[future], SpikeGPDError(LOST))
                except Exception as error:
                    yield failure(futures[future], error)
        finally:
            for future in futures:
                future.release()


def _run_there(job: Job, overwrite: bool) -> Outcome:
    if missing := [path for path in (*job.paths, job.folder.parent) if not path.exists()]:
        cause = f"The worker cannot see {missing[0]}. Put the inputs and the output on a shared file system."
        return failure(job, SpikeGPDError(cause))
    return run_job(_with_threads(job, 1), overwrite)
