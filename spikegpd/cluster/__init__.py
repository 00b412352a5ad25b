"""Spreading the work on one recording over a Dask cluster."""

from spikegpd.cluster._connection import ClusterError, connected
from spikegpd.cluster._spread import spread

__all__: list[str] = []
