"""Dividing a large probe into parts, each of which is clustered by itself."""

import numpy as np

from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.model import Frame

#: Each side of a cut has at least this share of the waveforms.
MIN_SIDE_SHARE = 1 / 3


def parts_of(frame: Frame, waveforms: list[tuple[Ints, Floats]]) -> list[Ints]:
    """Divide waveforms into parts by their place on the probe, and return each part's indices.

    Each waveform is given as its channels and its mean, of a unit or of a set of spikes.
    """
    if frame.probe_um is None or not waveforms:
        return [np.arange(len(waveforms))] if waveforms else []
    return _halved(np.array([frame.centre_um(*each) for each in waveforms]))


def _halved(centres_um: Floats) -> list[Ints]:
    """Cut recursively at the widest gap, which keeps sets of one neuron's spikes together."""
    count = len(centres_um)
    if count <= LEARNING.max_part_size:
        return [np.arange(count)]
    along = centres_um[:, np.ptp(centres_um, axis=0).argmax()]
    order, fewest = np.argsort(along, kind="stable"), int(MIN_SIDE_SHARE * count)
    cut = fewest + 1 + int(np.diff(along[order])[fewest:-fewest].argmax())
    sides = np.sort(order[:cut]), np.sort(order[cut:])
    return [side[rows] for side in sides for rows in _halved(centres_um[side])]
