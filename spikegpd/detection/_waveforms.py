"""Snippets of the filtered signal around spikes."""

import numpy as np

from spikegpd._support.types import Array, Float32s, Int64s, Ints
from spikegpd.detection._plan import Plan


def snippet_lags(rate_hz: float) -> Int64s:
    """The samples from 1 ms before a spike to 2 ms after."""
    return np.arange(-round(0.001 * rate_hz), round(0.002 * rate_hz) + 1)


def snippets(plan: Plan, samples: Ints, channels: Ints, traces: Array, first: int) -> Float32s:
    """Spikes x lags x nearby channels, in each channel's unit, and 0 where there is no signal.

    `traces` is samples x channels in stored units, from the sample `first` on.
    """
    rows = (samples - first)[:, None, None] + snippet_lags(plan.rate)[:, None]
    nearby = plan.layout.nearest[channels][:, None, :]
    values = traces[np.clip(rows, 0, len(traces) - 1), nearby] * plan.gains[nearby]
    present = (rows >= 0) & (rows < len(traces)) & (nearby >= 0) & ~np.isnan(values)
    return np.where(present, values, 0).astype(np.float32)
