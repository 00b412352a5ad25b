"""Whether spikes repeat after each stimulus more exactly than a neuron can fire."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results._clock import clock_offsets
from spikegpd.results._spikes import Spikes

#: A unit whose latencies have an SD under this many seconds is taken for a stimulus artifact.
MIN_JITTER_S = 0.0001
#: The fewest latencies on which that test is made
MIN_LATENCIES = 6
#: An artifact may precede the recorded time of its stimulus by up to this many seconds.
LEAD_S = 0.01
#: The median absolute difference between two independent Gaussian draws, in SDs
MEDIAN_DISTANCE_SD = 0.954


def stimulus_edges(result: Spikes) -> list[Array]:
    """The stimulus onsets and the known offsets, as an array each, in seconds.

    Times are on the clock of `clock_offsets`. An array with fewer than two times is left out.
    """
    events = result._event_columns()
    onsets = clock_offsets(result)[events.segment] + events.onset
    offsets = np.sort(onsets + events.duration)
    return [edges for edges in (onsets, offsets[np.isfinite(offsets)]) if len(edges) > 1]


def is_locked(times: Array, edges: list[Array]) -> bool:
    """Whether most spikes recur in the next trial at the same latency, as an artifact would.

    `edges` comes from `stimulus_edges`, and `times` are sorted seconds on the same clock.
    """
    if not edges or len(times) < MIN_LATENCIES:
        return False
    distances = np.fmin.reduce([_distances(times, own) for own in edges])
    distances = distances[~np.isnan(distances)]
    return len(distances) >= MIN_LATENCIES and bool(
        np.median(distances) < MEDIAN_DISTANCE_SD * MIN_JITTER_S
    )


def _distances(times: Array, edges: Array) -> Array:
    """For each spike, the seconds between its latency and the nearest latency in the next trial.

    Trials without spikes are skipped. Spikes of the last trial get NaN.
    """
    trial = (edges.searchsorted(times + LEAD_S, "right") - 1).clip(0)
    fired, position = np.unique(trial, return_inverse=True)
    expected = times - edges[trial] + np.append(edges[fired[1:]], np.nan)[position]
    after = times.searchsorted(expected).clip(1, len(times) - 1)
    return np.asarray(np.abs([times[after] - expected, times[after - 1] - expected]).min(axis=0))
