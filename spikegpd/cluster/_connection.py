"""Reaching a Dask scheduler, and seeing that its workers have this spikegpd."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from spikegpd._support.imports import optional
from spikegpd._version import __version__
from spikegpd.errors import SpikeGPDError

CONNECT_SECONDS = 15


class ClusterError(SpikeGPDError):
    """A fault of the cluster, which ends the whole run."""


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Yield a Dask client, given a client or a scheduler's address.

    The client is closed afterwards only if it was created here.
    """
    distributed = optional("distributed", "dask")
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise SpikeGPDError(
            f"client cannot be {client!r:.60}. Give a distributed.Client, or a scheduler's address."
        )
    try:
        own = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"Cannot reach a scheduler at {client}: {error}. Check its address."
        ) from error
    with own:
        yield own


def check_versions(client: Any) -> None:
    # A nested function is pickled by value, so it runs whatever the worker has installed.
    def version() -> str:
        try:
            return f"spikegpd {import_module('spikegpd').__version__}"
        except ImportError:
            return "no spikegpd"

    for worker, theirs in client.run(version).items():
        refuse_version(worker, theirs, f"spikegpd {__version__}")


def refuse_version(worker: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise ClusterError(
            f"The worker at {worker} has {theirs}, and this program has {ours}. Install the same "
            "version for all workers, and start them again."
        )
