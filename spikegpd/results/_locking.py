"""Whether spikes repeat after each stimulus more exactly than a neuron can fire."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results._spikes import Spikes, clock_offsets

#: A unit whose latencies have a smaller SD is taken for an artifact.
MIN_JITTER_S = 0.0001
#: It takes this many latencies to show that.
MIN_LATENCIES = 6
#: An artifact may come this long before the time that was saved for its stimulus.
LEAD_S = 0.01
#: The median distance between two draws from a Gaussian, in SDs
MEDIAN_DISTANCE_SD = 0.954


def stimulus_edges(result: Spikes) -> list[Array]:
    """The onsets, and the offsets that are known, on the clock that runs through all segments."""
    events = result._event_columns()
    onsets = clock_offsets(result)[events.segment] + events.onset
    offsets = np.sort(onsets + events.duration)
    return [edges for edges in (onsets, offsets[np.isfinite(offsets)]) if len(edges) > 1]


def is_locked(times: Array, edges: list[Array]) -> bool:
    """Whether most of a train's spikes come again in the next trial, at just the same latency."""
    if not edges or len(times) < MIN_LATENCIES:
        return False
    distances = np.fmin.reduce([_distances(times, own) for own in edges])
    distances = distances[~np.isnan(distances)]
    return len(distances) >= MIN_LATENCIES and bool(
        np.median(distances) < MEDIAN_DISTANCE_SD * MIN_JITTER_S
    )


def _distances(times: Array, edges: Array) -> Array:
    """From each spike's latency to the nearest one in the next trial that has spikes; NaN in the last."""
    trial = (edges.searchsorted(times + LEAD_S, "right") - 1).clip(0)
    fired, position = np.unique(trial, return_inverse=True)
    expected = times - edges[trial] + np.append(edges[fired[1:]], np.nan)[position]
    after = times.searchsorted(expected).clip(1, len(times) - 1)
    return np.asarray(np.abs([times[after] - expected, times[after - 1] - expected]).min(axis=0))
