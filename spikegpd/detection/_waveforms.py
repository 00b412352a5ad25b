"""Snippets of the filtered signal around spikes."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.calibration import CHANNEL, SAMPLE
from spikegpd.detection._plan import Plan


def lags(rate: float) -> Array:
    return np.arange(-round(0.001 * rate), round(0.002 * rate) + 1)


def snippets(plan: Plan, spikes: Array, traces: Array, first: int) -> Array:
    """Spikes x samples x nearby channels, with 0 where there is no signal."""
    rows = (spikes[:, SAMPLE].astype(np.int64) - first)[:, None, None] + lags(plan.rate)[:, None]
    channels = plan.layout.nearest[spikes[:, CHANNEL].astype(np.int64)][:, None, :]
    values = traces[np.clip(rows, 0, len(traces) - 1), channels] * plan.gains[channels]
    present = (rows >= 0) & (rows < len(traces)) & (channels >= 0) & ~np.isnan(values)
    return np.where(present, values, 0).astype(np.float32)
