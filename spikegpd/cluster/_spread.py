"""Tasks on a Dask cluster.

The scheduler keeps every task's inputs, so it can reassign the tasks of a lost worker.
"""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from secrets import token_hex
from typing import Any

from spikegpd._support.blas_threads import single_threaded_blas
from spikegpd._support.imports import broken_package, optional
from spikegpd._support.tasks import Item, Result, Tasks
from spikegpd._support.workers import available_cores
from spikegpd._version import __version__
from spikegpd.cluster._connection import ClusterError, check_versions, connected, refuse_version
from spikegpd.cluster._shared_file import SharedFile, close_all
from spikegpd.errors import logger
from spikegpd.readers import Recording

#: The number of tasks submitted ahead for each of the cluster's threads
QUEUED = 4
#: The cluster's threads are recounted after this many tasks, as workers come and go.
RECOUNT_TASKS = 50
#: A pickled function larger than this is sent to each worker once, and not with each item.
LARGE_BYTES = 500_000


@contextmanager
def spread(
    recording: Recording, client: Any, threads: int | None
) -> Iterator[tuple[Recording, Tasks]]:
    """Yield the recording and the `Tasks` with which to process it.

    Tasks run in local threads if `client` is None, and otherwise on the cluster of that Dask client
    or scheduler's address.
    """
    if client is None:
        yield recording, Tasks(threads or available_cores())
        return
    shared = SharedFile(recording)
    with connected(client) as own, warnings.catch_warnings():
        # Dask advises to scatter large data, but scattered data is lost with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        with _explained():
            check_versions(own)
            if not (refusals := own.run(_refusal, pickle.dumps(shared))):
                logger.info("The cluster has no workers yet. The work starts when one joins.")
        if refusal := next(filter(None, refusals.values()), ""):
            raise ClusterError(refusal)
        try:
            yield shared, OnCluster(own)
        finally:
            # Clear the workers' caches. A lost cluster has none, and its loss has been reported.
            with suppress(Exception):
                own.run(_forget, on_error="ignore")


class OnCluster(Tasks):
    is_remote = True

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `work(item)` for each item in order, computed on the cluster.

        Everything is sent as pickled bytes, which Dask does not inspect. Large `work` goes to each
        worker once. Small `work` goes with each item, since Dask would otherwise crowd the tasks on
        the worker that holds it.
        """
        name = f"spikegpd-{token_hex(8)}"
        running: deque[Any] = deque()
        shared: Any = _packed(work)
        if len(shared) > LARGE_BYTES:
            with _explained():
                shared = self._client.submit(bytes, shared, key=f"{name}-work")
        try:
            for number, item in enumerate(items):
                with _explained():
                    if number % RECOUNT_TASKS == 0:
                        limit = QUEUED * max(sum(self._client.nthreads().values()), 1)
                    task = __version__, shared, _packed(item)
                    running.append(self._client.submit(_run, *task, key=f"{name}-{number}"))
                while len(running) > limit:
                    yield _result(running.popleft())
            while running:
                yield _result(running.popleft())
        finally:
            for future in running:
                future.release()

    def map_interpreted(
        self, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        return self.map(work, items)


def _packed(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _result(future: Any) -> Any:
    with _explained():
        succeeded, value = pickle.loads(future.result())
    if not succeeded:
        raise value
    return value


@contextmanager
def _explained() -> Iterator[None]:
    """Turn Dask's errors into a `ClusterError`.

    Tasks return their own errors as values, so an error raised here is a fault of the cluster.
    """
    distributed = optional("distributed", "dask")
    try:
        yield
    except distributed.KilledWorker as error:
        raise ClusterError(
            "One piece of work has ended several workers, probably for lack of memory. Give each "
            "worker 2 GB for each of its threads."
        ) from error
    except (ImportError, AttributeError) as error:
        raise ClusterError(
            f"A worker lacks this version of spikegpd ({error}). Install it for all workers."
        ) from error
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise ClusterError(
            "The connection to the Dask scheduler was lost, or it cancelled the work. Start the "
            "cluster again, and repeat the run."
        ) from error


# What follows runs on the workers.


def _refusal(recording: bytes) -> str:
    try:
        pickle.loads(recording)
    except ClusterError as error:
        return str(error)
    return ""


def _run(version: str, work: bytes, item: bytes) -> bytes:
    """Run one task, and return the pickled pair (True, result) or (False, error).

    The version is checked with every task, as a worker may join after the run has begun.
    """
    try:
        worker = optional("distributed", "dask").get_worker().address
        refuse_version(worker, f"spikegpd {__version__}", f"spikegpd {version}")
        with single_threaded_blas():
            return _packed((True, _unpacked(work)(pickle.loads(item))))
    except Exception as error:
        return _packed((False, broken_package(error) or error))


@lru_cache(2)
def _unpacked(work: bytes) -> Any:
    """The unpickled function. It is cached, so that later items reuse whatever it has cached."""
    return pickle.loads(work)


def _forget() -> None:
    _unpacked.cache_clear()
    close_all()
