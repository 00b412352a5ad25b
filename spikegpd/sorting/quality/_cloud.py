"""A unit's spikes as a cloud of shapes, which is clustered afresh by the sorter's criterion."""

from typing import NamedTuple

import numpy as np

from spikegpd._types import Array, Bools, Floats, Ints
from spikegpd.results import SHAPE_COURSES, Sorting, gathered
from spikegpd.sorting.clustering import Cloud, Snippets, compare, tried_splits
from spikegpd.sorting.model import MODEL
from spikegpd.sorting.quality._kinship import could_be_one, timing_ties
from spikegpd.sorting.quality._parameters import QUALITY


class Cohesion(NamedTuple):
    #: The share of the spikes that differ from their mean as the noise and one neuron would
    fit: float
    #: The share that is expected to stay in one unit
    stability: float

    def misfit_share(self, n_spikes: int) -> float:
        """The share of outliers beyond that of chance."""
        by_chance = QUALITY.chance_outlier_share + QUALITY.excused_outliers / n_spikes
        return float(np.fmax(1 - self.fit - by_chance, 0))


def shapes_of(result: Sorting, rows: Ints, times: Floats, channel: int) -> Snippets:
    """On the channels around one. A spike that was measured on others is 0 where it is not known."""
    assert result._evidence is not None and result.feature_channels is not None
    shapes = gathered(result._evidence, rows)["shape"].astype(np.float32)
    elsewhere = result.channel[rows] != channel
    theirs = result.feature_channels[result.channel[rows[elsewhere]], None, :]
    placed = result.feature_channels[channel][:, None] == theirs
    shapes[elsewhere] = placed.astype(np.float32) @ shapes[elsewhere]
    used = np.flatnonzero(shapes.any(axis=(0, 2)))  # a small group fills only some
    shapes = np.ascontiguousarray(shapes[:, used])
    return Snippets(used, shapes, times, np.ones(len(rows)), np.zeros(len(rows), int))


def cohesion(shapes: Snippets) -> Cohesion:
    shapes = shapes.without_copies()
    if len(shapes) < MODEL.min_spikes:
        return Cohesion(np.nan, np.nan)
    cloud = _cloud(shapes)
    return Cohesion(float(cloud.typical.mean()), 1 - _n_foreign(cloud) / len(shapes))


def one_cloud(shapes: Snippets, second: Bools) -> float:
    """The probability that clustering would make one unit of two sets of spikes."""
    comparison = compare(_cloud(shapes), second, relabel=False)
    return 1 - comparison.probability


def _cloud(shapes: Snippets) -> Cloud:
    return Cloud(shapes, np.eye(SHAPE_COURSES, dtype=np.float32))


def _n_foreign(cloud: Cloud) -> float:
    """The expected number of spikes in clusters that nothing ties to the largest."""
    best = max(tried_splits(cloud), key=lambda comparison: comparison.gain, default=None)
    if best is None:
        return 0.0
    minor, major = sorted((cloud.snippets[best.labels == unit] for unit in (0, 1)), key=len)
    is_tied = _are_tied(major, minor)
    count = 0.0 if is_tied else best.probability * len(minor)
    if best.gain > 0:
        count += sum(_n_foreign(_cloud(part)) for part in [major, minor][: 1 + is_tied])
    return count


def _are_tied(a: Snippets, b: Snippets) -> bool:
    """Whether two clusters are one neuron all the same, as before and after a jump."""
    means: list[Array] = [part.waveforms.mean(axis=0) for part in (a, b)]
    sizes = np.linalg.norm(means, axis=(1, 2)) + 1e-9
    larger, smaller = (a, b) if sizes[0] > sizes[1] else (b, a)
    is_alike = could_be_one(float(np.vdot(*means) / sizes.prod()), sizes)
    return bool(is_alike and timing_ties(larger.times, smaller.times))
