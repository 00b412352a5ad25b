"""Each trial's window and baseline, joined into a circle for the circular shift test.

A circle holds only observed time, so a shift moves the spikes and leaves the masks in place.
"""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis._parameters import PARAMETERS
from spikegpd.analysis._trials import Interval, Trains, Trials


class Circles(NamedTuple):
    """Each trial's spike counts in bins of observed time: the window, then the baseline."""

    #: Trials x bin edges: the cumulative spike count over two laps of the circle, so that a shifted
    #: stretch need not wrap around
    cumulative: Array
    #: The number of bins in each trial's circle
    length: Array
    #: Trials x (window bins + 1): the position on the circle of each edge of the window's bins
    edge: Array


def nearest_part(baseline: Interval, window: Interval) -> Interval:
    """The part of the baseline nearest to the window, up to `max_baseline_windows` windows long.

    A longer baseline is not worth its computing time.
    """
    longest = PARAMETERS.max_baseline_windows * (window[1] - window[0])
    if baseline[0] < window[0]:
        return max(baseline[0], baseline[1] - longest), baseline[1]
    return baseline[0], min(baseline[1], baseline[0] + longest)


def circles_of(
    trains: Trains, number: int, trials: Trials, window: Interval, baseline: Interval
) -> Circles:
    """One train's circles, for the trials with a whole bin observed in both window and baseline."""
    n_bins = PARAMETERS.bins(window[1] - window[0])
    bin_width = (window[1] - window[0]) / n_bins
    observed = trains.observed(number, trials, np.linspace(*window, n_bins + 1))
    elapsed = np.c_[np.zeros(len(observed)), observed.cumsum(axis=1)] / bin_width
    at_rest = trains.observed(number, trials, np.array(baseline))[:, 0] / bin_width
    window_bins, baseline_bins = _whole(elapsed[:, -1]), _whole(at_rest)
    length = window_bins + baseline_bins

    counts = np.zeros((len(length), 2 * length.max() + 1), np.int32)
    for period, first, stop in ((window, 0 * length, window_bins), (baseline, window_bins, length)):
        seconds, trial = trains.on_observed_clock(number, trials, period)
        place = first[trial] + _whole(seconds / bin_width)
        inside = place < stop[trial]
        trial, place = trial[inside], place[inside]
        for lap in (0, 1):
            np.add.at(counts, (trial, 1 + place + lap * length[trial]), np.int32(1))

    usable = (window_bins > 0) & (baseline_bins > 0)
    edge = np.minimum(_whole(elapsed + 0.5), window_bins[:, None])
    return Circles(counts[usable].cumsum(axis=1, dtype=np.int32), length[usable], edge[usable])


def _whole(bins: Array) -> Array:
    """`bins` rounded down, with a small tolerance for floating-point error."""
    return (bins + 1e-4).astype(np.int64)
