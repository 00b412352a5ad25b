"""Batches of recordings from a YAML file, which resume where they stopped."""

from spikegpd.batch._job import Outcome
from spikegpd.batch._run import run_batch
from spikegpd.batch._schema import json_schema

__all__ = ["Outcome", "run_batch"]
