"""Batches of recordings from a YAML file, which resume where they stopped."""

from spikegpd.batch._job import Outcome
from spikegpd.batch._run import run_batch

__all__ = ["Outcome", "run_batch"]
