"""Estimating a group's frame from excerpts of its signal."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spikegpd._support.tasks import Item, Tasks
from spikegpd._support.types import Array
from spikegpd.preprocessing import GAUSSIAN_MAD, Layout
from spikegpd.sorting.model._frame import SMALL_GROUP, Detected, Frame, nearest_by_distance
from spikegpd.sorting.model._interpolate import cut
from spikegpd.sorting.model._parameters import MODEL, MOTION
from spikegpd.sorting.model._template import denoised
from spikegpd.sorting.model._whitening import Covariances, fit_whitener, noise_covariances

#: At low rates, interpolation needs this many positions before the centre.
MIN_POSITIONS_BEFORE = 8


class Excerpt(NamedTuple):
    thinned: Array  # channels x positions, NaN where masked
    positions: Array  # of the detector's spikes
    channels: Array

    @classmethod
    def of(cls, filtered: Array, first: int, detected: Detected, step: int) -> "Excerpt":
        thinned = np.ascontiguousarray(filtered[:, ::step])
        return cls(thinned, (detected.sample - first) / step, detected.channel)


def measure_frame(
    read: Callable[[Item], Excerpt],
    items: Sequence[Item],
    tasks: Tasks,
    channels: Array,
    layout: Layout,
    rate: float,
    step: int,
) -> Frame:
    """Choose the templates' initial length and channels, and fit the whitener between spikes.

    The estimates use the excerpts that `read` returns for the `items`.
    """
    before = max(round(MODEL.template_before_s * rate / step), MIN_POSITIONS_BEFORE)
    length = before + max(round(MODEL.template_after_s * rate / step), 2 * MIN_POSITIONS_BEFORE)
    distance = layout.distances(channels)
    if layout.positions is None and len(channels) > MODEL.whitener_channels:
        nearest = _nearest_by_spikes(map(read, items), len(channels), before)
    else:
        nearest = nearest_by_distance(distance)
    between_spikes = partial(_between_spikes, read, distance <= 1, nearest, before, length)
    whitener = fit_whitener(tasks.map(between_spikes, items), nearest)
    probe_um = None if layout.positions is None else as_probe(layout.positions[channels])
    return Frame(channels, rate, step, before, length, distance, nearest, whitener, False, probe_um)


def as_probe(positions_um: Array) -> Array | None:
    """The contacts' coordinates with the depth second, or None if they form no probe.

    They form a probe if they are dense enough in depth to follow a moving neuron. The depth is y,
    unless only x has enough rows.
    """
    if len(positions_um) <= SMALL_GROUP:
        return None
    for probe_um in (positions_um, positions_um[:, ::-1]):
        neighbours = KDTree(probe_um).query_ball_point(probe_um, MOTION.rows_within_um + 1e-6)
        rows = [len(np.unique(probe_um[near, 1].round())) for near in neighbours]
        if np.median(rows) >= MOTION.min_rows:
            return np.array(probe_um, float)
    return None


def _between_spikes(
    read: Callable[[Item], Excerpt],
    near: Array,
    nearest: Array,
    before: int,
    length: int,
    item: Item,
) -> Covariances:
    excerpt = read(item)
    quiet = ~np.isnan(excerpt.thinned)
    starts = excerpt.positions.astype(int) - before
    for start, channel in zip(starts, excerpt.channels, strict=True):
        quiet[near[channel], max(start, 0) : max(start + length, 0)] = False
    return noise_covariances(np.nan_to_num(excerpt.thinned), quiet, nearest)


def _nearest_by_spikes(excerpts: Iterable[Excerpt], count: int, reach: int) -> Array:
    """For each of `count` channels, the channels ranked by how much they share its spikes."""
    sums = np.zeros((count, count, 2 * reach + 1))
    counts = np.zeros(count)
    for thinned, positions, channels in excerpts:
        traces = np.nan_to_num(thinned)
        noise = np.median(np.abs(traces), axis=1, keepdims=True) / GAUSSIAN_MAD
        traces /= np.where(noise > 0, noise, np.inf)
        snippets = cut(traces, np.arange(count), positions - reach, 2 * reach + 1)
        signs = np.sign(snippets[np.arange(len(channels)), channels, reach])
        np.add.at(sums, channels, snippets * signs[:, None, None])
        counts += np.bincount(channels, minlength=count)
    shared = np.zeros((count, count))
    for total, number in zip(sums[counts > 0], counts[counts > 0], strict=True):
        sizes = np.linalg.norm(denoised(total / number, number), axis=1)
        shared += number * np.outer(sizes, sizes) / max(sizes.max(), 1e-9) ** 2
    np.fill_diagonal(shared, np.inf)
    return np.argsort(-shared, axis=1, kind="stable")[:, : MODEL.template_channels]
