"""Running jobs on this machine's threads, or on dask.distributed."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import nullcontext
from functools import partial
from secrets import token_hex
from typing import Any

from spikegpd._workers import available_cores
from spikegpd.batch._job import Job, Outcome, failure, run_job
from spikegpd.errors import SpikeGPDError, optional

CONNECT_SECONDS = 15


def _with_threads(job: Job, threads: int) -> Job:
    return job._replace(settings={"threads": max(threads, 1)} | job.settings)


def locally(
    jobs: list[Job], overwrite: bool, workers: int | None, advance: Callable[[Job, float], None]
) -> Iterator[Outcome]:
    """Threads need no guard in the caller's script, and die with the run."""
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


def on_cluster(
    jobs: list[Job], overwrite: bool, client: Any, scheduler: str | None
) -> Iterator[Outcome]:
    """The scheduler gives the job of a worker that dies to another, which takes up its folder."""
    distributed = optional("distributed", "dask")
    try:
        connection = (
            nullcontext(client)
            if client
            else distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError) as error:
        raise SpikeGPDError(
            f"Cannot reach a scheduler at {scheduler}: {error}. Check its address."
        ) from error
    with connection as connected:
        # dask would look into a job's tuples for keys, so each travels inside a partial.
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
