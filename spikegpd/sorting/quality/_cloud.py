"""Testing a unit's cohesion, by clustering its spikes afresh with the sorter's criterion."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Bools, Floats, Ints
from spikegpd.results import SHAPE_COURSES, Sorting, gathered
from spikegpd.sorting.clustering import (
    Cloud,
    Comparison,
    Snippets,
    begin_alike,
    compare,
    tried_splits,
)
from spikegpd.sorting.model import MODEL
from spikegpd.sorting.quality._parameters import QUALITY
from spikegpd.sorting.quality._same_neuron import could_be_one, timing_ties


class Cohesion(NamedTuple):
    #: The share of the spikes that are no further from their mean than noise and one neuron's
    #: variation explain
    fit: float
    #: The share of the spikes that is expected to stay in one unit when they are clustered afresh
    stability: float

    def misfit_share(self, n_spikes: int) -> float:
        """The share of outliers beyond that of chance."""
        by_chance = QUALITY.chance_outlier_share + QUALITY.excused_outliers / n_spikes
        return float(np.fmax(1 - self.fit - by_chance, 0))


def shapes_of(result: Sorting, rows: Ints, times: Floats, channel: int) -> Snippets:
    """The stored shapes of some spikes, on the channels around `channel`.

    A spike that was measured around another channel is 0 on the channels that it lacks.
    """
    assert result._evidence is not None and result.feature_channels is not None
    shapes = gathered(result._evidence, rows)["shape"].astype(np.float32)
    elsewhere = result.channel[rows] != channel
    theirs = result.feature_channels[result.channel[rows[elsewhere]], None, :]
    placed = result.feature_channels[channel][:, None] == theirs
    shapes[elsewhere] = placed.astype(np.float32) @ shapes[elsewhere]
    # A small group has fewer channels than are stored
    used = np.flatnonzero(shapes.any(axis=(0, 2)))
    shapes = np.ascontiguousarray(shapes[:, used])
    return Snippets(used, shapes, times, np.ones(len(rows)), np.zeros(len(rows), int))


def cohesion(shapes: Snippets, is_long: bool = False) -> Cohesion:
    """If the spike `is_long`, its parts may differ as much as the sorter allows in joining them."""
    shapes = shapes.without_copies()
    if len(shapes) < MODEL.min_spikes:
        return Cohesion(np.nan, np.nan)
    cloud = _cloud(shapes)
    n_foreign = max(_n_foreign(cloud, is_long), _n_reshaped(cloud))
    return Cohesion(float(cloud.typical.mean()), 1 - n_foreign / len(shapes))


def one_cloud(shapes: Snippets, second: Bools) -> float:
    """The probability that clustering would make one unit of two sets of spikes."""
    comparison = compare(_cloud(shapes), second, relabel=False)
    return 1 - comparison.probability


def _cloud(shapes: Snippets) -> Cloud:
    return Cloud(shapes, np.eye(SHAPE_COURSES, dtype=np.float32))


def likeliest_split(shapes: Snippets) -> tuple[Bools, bool]:
    """A mask of the smaller part of the best split, and whether that may be another neuron.

    The mask is all False if no split can be tried.
    """
    split = _Split.of(_cloud(shapes)) if len(shapes) >= MODEL.min_spikes else None
    if split is None:
        return np.zeros(len(shapes), bool), False
    is_likely = split.comparison.probability > QUALITY.shown_split_p
    return split.is_minor, is_likely and not split.is_tied


class _Split(NamedTuple):
    """The best split of a unit's spikes, and whether their times tie its parts to one neuron."""

    comparison: Comparison
    is_minor: Bools
    is_tied: bool

    @classmethod
    def of(cls, cloud: Cloud) -> "_Split | None":
        best = max(tried_splits(cloud), key=lambda comparison: comparison.gain, default=None)
        if best is None:
            return None
        is_minor = best.labels == np.bincount(best.labels, minlength=2).argmin()
        return cls(best, is_minor, _are_tied(cloud.snippets[~is_minor], cloud.snippets[is_minor]))


def _n_foreign(cloud: Cloud, is_long: bool) -> float:
    """The expected number of spikes that split off and have no tie to the largest cluster."""
    if (split := _Split.of(cloud)) is None:
        return 0.0
    minor, major = cloud.snippets[split.is_minor], cloud.snippets[~split.is_minor]
    is_tied = split.is_tied
    if is_long and not is_tied:
        one, other = (part.waveforms.mean(axis=0) for part in (major, minor))
        is_tied = begin_alike(one, other, len(major), len(minor))
    count = 0.0 if is_tied else split.comparison.probability * len(minor)
    if split.comparison.gain > 0:
        count += sum(_n_foreign(_cloud(part), is_long) for part in [major, minor][: 1 + is_tied])
    return count


def _n_reshaped(cloud: Cloud) -> int:
    """The number of spikes fitted as fatigued whose shape differs too much for fatigue.

    They belong to another neuron, which fires only just after the first.
    """
    terms = cloud.fit.means[0].terms
    if len(terms) == 1:
        return 0
    sides = terms[1] > 0, terms[1] <= 0
    cosine = _likeness(*(cloud.snippets[side] for side in sides))[0]
    return int(min(map(np.sum, sides))) if cosine < QUALITY.min_cosine else 0


def _likeness(a: Snippets, b: Snippets) -> tuple[float, Array]:
    """The cosine between two mean shapes, and their sizes."""
    means: list[Array] = [part.waveforms.mean(axis=0) for part in (a, b)]
    sizes = np.linalg.norm(means, axis=(1, 2)) + 1e-9
    return float(np.vdot(*means) / sizes.prod()), sizes


def _are_tied(a: Snippets, b: Snippets) -> bool:
    """Whether two clusters' shapes and times show one neuron, as before and after a jump."""
    cosine, sizes = _likeness(a, b)
    larger, smaller = (a, b) if sizes[0] > sizes[1] else (b, a)
    return bool(could_be_one(cosine, sizes) and timing_ties(larger.times, smaller.times))
