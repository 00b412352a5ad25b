"""Finding the matched spikes that coincide with other events, such as the detector's."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.sorting.matching._state import POSITION, TEMPLATE
from spikegpd.sorting.model import MODEL, Frame, Template


def coincide(
    frame: Frame, templates: list[Template], spikes: Array, positions: Array, channels: Array
) -> tuple[Array, Array]:
    """The events and matched spikes that coincide in time and space, as paired row indices."""
    centres = spikes[:, POSITION] + frame.before
    first = centres.searchsorted(positions - frame.spike_reach)
    counts = centres.searchsorted(positions + frame.spike_reach, "right") - first
    events = np.repeat(np.arange(len(positions)), counts)
    matched = np.arange(len(events)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    peaks = np.array([t.peak for t in templates], int)[spikes[matched, TEMPLATE].astype(int)]
    near = frame.distance[channels[events], peaks] <= MODEL.same_spike_radii
    return events[near], matched[near]
