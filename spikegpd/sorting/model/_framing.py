"""Estimating a group's frame from excerpts of its signal."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spikegpd._support.arrays import members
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
#: The reach of a channel's spikes is measured on this many of each excerpt.
LARGEST_SPIKES = 4
#: It is measured at these positions from their peaks, since a spike arrives later far away.
PEAK_LAGS = np.array([-3, 0, 3, 6])


class Excerpt(NamedTuple):
    thinned: Array  # channels x positions, NaN where masked
    positions: Array  # of the detector's spikes
    channels: Array

    @classmethod
    def of(cls, filtered: Array, first: int, detected: Detected, step: int) -> "Excerpt":
        thinned = np.ascontiguousarray(filtered[:, ::step])
        return cls(thinned, (detected.sample - first) / step, detected.channel)


class PeakValues(NamedTuple):
    """The largest of the detector's spikes on each channel."""

    channels: Array
    values: Array  # spikes x `PEAK_LAGS` x the channels nearest to each


def measure_frame(
    read: Callable[[Item], Excerpt],
    items: Sequence[Item],
    tasks: Tasks,
    channels: Array,
    layout: Layout,
    rate: float,
    step: int,
    min_width: int,
) -> Frame:
    """Choose the templates' initial length and channels, and fit the whitener between spikes.

    The estimates use the excerpts that `read` returns for the `items`. Templates span at least
    `min_width` channels, if there are so many.
    """
    before = max(round(MODEL.template_before_s * rate / step), MIN_POSITIONS_BEFORE)
    length = before + max(round(MODEL.template_after_s * rate / step), 2 * MIN_POSITIONS_BEFORE)
    distance = layout.distances(channels)
    if layout.positions is None and len(channels) > MODEL.whitener_channels:
        nearest = _nearest_by_spikes(map(read, items), len(channels), before)
    else:
        nearest = nearest_by_distance(distance)
    nearest = nearest[:, : max(MODEL.max_template_channels, min_width)]
    between_spikes = partial(_between_spikes, read, distance <= 1, nearest, before, length)
    covariances, peaks = zip(*tasks.map(between_spikes, items), strict=True)
    whitener = fit_whitener(covariances, nearest)
    nearest = nearest[:, : max(_width(peaks, nearest, whitener.noise), min_width)].copy()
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
) -> tuple[Covariances, PeakValues]:
    excerpt = read(item)
    quiet = ~np.isnan(excerpt.thinned)
    starts = excerpt.positions.astype(int) - before
    for start, channel in zip(starts, excerpt.channels, strict=True):
        quiet[near[channel], max(start, 0) : max(start + length, 0)] = False
    traces = np.nan_to_num(excerpt.thinned)
    return noise_covariances(traces, quiet, nearest), _peak_values(traces, excerpt, nearest)


def _peak_values(traces: Array, excerpt: Excerpt, nearest: Array) -> PeakValues:
    columns = np.round(excerpt.positions).astype(int).clip(0, traces.shape[1] - 1)
    sizes = np.abs(traces[excerpt.channels, columns])
    order = np.lexsort((-sizes, excerpt.channels))
    rank = np.arange(len(order)) - excerpt.channels[order].searchsorted(excerpt.channels[order])
    rows = order[rank < LARGEST_SPIKES]
    around = (columns[rows, None] + PEAK_LAGS).clip(0, traces.shape[1] - 1)
    channels = excerpt.channels[rows]
    return PeakValues(channels, traces[nearest[channels, None], around[:, :, None]])


def _width(peaks: Sequence[PeakValues], nearest: Array, noise: Array) -> int:
    """The channels that a template needs, so that what it leaves of a spike passes for no other."""
    channels, values = map(np.concatenate, zip(*peaks, strict=True))
    width = 0
    for channel, rows in enumerate(members(channels, len(nearest))):
        if len(rows) >= MODEL.min_spikes:
            heights = np.abs(np.median(values[rows], axis=0)).max(axis=0) / noise[nearest[channel]]
            left_out = heights[MODEL.template_channels :].max(initial=0)
            if left_out >= max(MODEL.wide_height_sd, MODEL.wide_height_share * heights[0]):
                width = max(width, np.flatnonzero(heights >= MODEL.reached_height_sd)[-1] + 1)
    return int(width)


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
    return np.argsort(-shared, axis=1, kind="stable")
