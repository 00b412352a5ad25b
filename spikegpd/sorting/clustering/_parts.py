"""Dividing a large probe into parts, each of which is clustered by itself."""

import numpy as np

from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.model import Frame

#: Each side of a cut has at least this share.
MIN_SIDE_SHARE = 1 / 3


def parts_of(frame: Frame, waveforms: list[tuple[Ints, Floats]]) -> list[Ints]:
    """The rows of each part, from the channels and mean waveforms of some units or sets of spikes."""
    if frame.probe_um is None or not waveforms:
        return [np.arange(len(waveforms))] if waveforms else []
    return _halved(np.array([frame.centre_um(*each) for each in waveforms]))


def _halved(centres_um: Floats) -> list[Ints]:
    """Each cut goes through the widest gap, since two sets of one neuron's spikes lie close."""
    count = len(centres_um)
    if count <= LEARNING.max_part_size:
        return [np.arange(count)]
    along = centres_um[:, np.ptp(centres_um, axis=0).argmax()]
    order, fewest = np.argsort(along, kind="stable"), int(MIN_SIDE_SHARE * count)
    cut = fewest + 1 + int(np.diff(along[order])[fewest:-fewest].argmax())
    sides = np.sort(order[:cut]), np.sort(order[cut:])
    return [side[rows] for side in sides for rows in _halved(centres_um[side])]
