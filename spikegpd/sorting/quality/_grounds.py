"""The evidence behind a unit's verdict, spike by spike, for plotting."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from spikegpd._support.types import Floats
from spikegpd.results import Sorting, of_spikes
from spikegpd.sorting.clustering import Snippets
from spikegpd.sorting.model import MODEL
from spikegpd.sorting.quality._cloud import likeliest_split
from spikegpd.sorting.quality._parameters import QUALITY
from spikegpd.sorting.quality._units import Units


class Grounds(NamedTuple):
    """Values for the spikes on which a unit was judged, in SDs of noise."""

    #: The root mean square residual of each spike from the unit's waveform, at its best amplitude
    residuals: Floats
    #: The degrees of freedom of a residual
    freedom: int
    #: The spikes' projections on the axis of the best split: two arrays if the split is plausible,
    #: and otherwise one
    parts: list[Floats]
    #: The projections of this unit's and the nearest unit's spikes on the line between their means.
    #: Empty if there is no such unit.
    with_nearest: list[Floats]
    #: The number of channels on which both units were measured. On a probe, other channels add to
    #: their distance.
    n_shared: int


def grounds_of(result: Sorting, unit: int) -> Grounds | None:
    """A unit's evidence, or None if the result keeps none or too few spikes were matched."""
    if result._evidence is None:
        return None
    nearest = int(result.quality.nearest_unit[unit])
    nearest = unit if nearest < 0 else nearest
    rows = np.flatnonzero((result.unit == unit) | (result.unit == nearest))
    units = Units(of_spikes(result, rows), result.quality.channel)
    if len(units.matched(unit)) < MODEL.min_spikes:
        return None
    own = units.shapes(unit)
    if not len(own.channels):
        return None
    has_neighbour = nearest != unit and len(units.matched(nearest)) >= MODEL.min_spikes
    channel = int(np.bincount(result.channel[rows[units.rows[unit]]]).argmax())
    return Grounds(
        _residuals(own),
        own.waveforms[0].size - 1,
        _parts(own.without_copies()),
        *(_on_one_line(own, units.shapes(nearest, channel)) if has_neighbour else ([], 0)),
    )


def _flat(waveforms: Floats) -> Floats:
    return waveforms.reshape(len(waveforms), -1).astype(np.float64)


def _residuals(shapes: Snippets) -> Floats:
    """Each spike's RMS residual from a running mean, as in Pouzat, Mazor and Laurent (2002)."""
    values, count = _flat(shapes.waveforms), min(QUALITY.local_mean_spikes, len(shapes))
    means = uniform_filter1d(values, count, axis=0)
    amplitudes = (values * means).sum(axis=1) / np.square(means).sum(axis=1).clip(1e-9)
    squares = np.square(values - amplitudes[:, None] * means).sum(axis=1)
    # The factor count / (count - 1) corrects for each spike being part of its own mean.
    return np.asarray(np.sqrt(squares / (values.shape[1] - 1) * count / (count - 1)))


def _parts(shapes: Snippets) -> list[Floats]:
    values = _flat(shapes.waveforms)
    second, may_hold = likeliest_split(shapes)
    if not second.any():
        return []
    major, minor = _along_difference(values[~second], values[second])
    return [major, minor] if may_hold else [np.r_[major, minor] - np.r_[major, minor].mean()]


def _on_one_line(own: Snippets, other: Snippets) -> tuple[list[Floats], int]:
    shared, ours, theirs = np.intersect1d(own.channels, other.channels, return_indices=True)
    if not len(shared):
        return [], 0
    clouds = _flat(own.waveforms[:, ours]), _flat(other.waveforms[:, theirs])
    return _along_difference(*clouds), len(shared)


def _along_difference(first: Floats, second: Floats) -> list[Floats]:
    """Project two sets of points on the line from the mean of the first to that of the second."""
    origin = first.mean(axis=0)
    line = second.mean(axis=0) - origin
    line /= max(float(np.linalg.norm(line)), 1e-9)
    return [(points - origin) @ line for points in (first, second)]
