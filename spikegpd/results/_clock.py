"""The segments of a result, laid out on one axis of time."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results._mapped import gathered
from spikegpd.results._spikes import Spikes


def clock_offsets(spikes: Spikes) -> Array:
    """Each segment's start in seconds on a common clock: end to end, with a second after each.

    A last, extra element is the end of the clock.
    """
    offsets: Array = np.r_[0, np.cumsum(spikes.segment_lengths / spikes.sampling_rate + 1)]
    return offsets


def clock_times(spikes: Spikes, rows: Array) -> Array:
    """The times in seconds of the spikes at ascending `rows`, on the clock of `clock_offsets`."""
    segments, samples = gathered(spikes.segment, rows), gathered(spikes.sample_index, rows)
    return np.asarray(clock_offsets(spikes)[segments] + samples / spikes.sampling_rate)


def end_to_end(result: Spikes) -> Array:
    """The first sample of each segment when the segments are concatenated without gaps."""
    lengths = result.segment_lengths.astype(np.int64)
    return np.cumsum(lengths) - lengths
