"""Measuring a group's frame on some of its signal."""

from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.preprocessing import GAUSSIAN_MAD, Layout
from spikegpd.sorting.model._frame import Detected, Frame
from spikegpd.sorting.model._interpolate import cut
from spikegpd.sorting.model._parameters import MODEL
from spikegpd.sorting.model._template import denoised
from spikegpd.sorting.model._whitening import fit_whitener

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
    excerpts: list[Excerpt], channels: Array, layout: Layout, rate: float, step: int
) -> Frame:
    """The templates' first length, their channels, and the whitener from between the spikes."""
    before = max(round(MODEL.template_before_s * rate / step), MIN_POSITIONS_BEFORE)
    length = before + max(round(MODEL.template_after_s * rate / step), 2 * MIN_POSITIONS_BEFORE)
    distance = layout.distances(channels)
    if layout.positions is None and len(channels) > MODEL.whitener_channels:
        nearest = _nearest_by_spikes(excerpts, len(channels), before)
    else:
        nearest = np.argsort(distance - np.eye(len(channels)), axis=1, kind="stable")
    nearest = nearest[:, : MODEL.template_channels]

    def between_spikes(excerpt: Excerpt) -> tuple[Array, Array]:
        quiet = ~np.isnan(excerpt.thinned)
        starts = excerpt.positions.astype(int) - before
        for start, channel in zip(starts, excerpt.channels, strict=True):
            quiet[distance[channel] <= 1, max(start, 0) : max(start + length, 0)] = False
        return np.nan_to_num(excerpt.thinned), quiet

    whitener = fit_whitener(map(between_spikes, excerpts), nearest)
    return Frame(channels, rate, step, before, length, distance, nearest, whitener)


def _nearest_by_spikes(excerpts: list[Excerpt], count: int, reach: int) -> Array:
    """For each of `count` channels, all of them in order of the spikes that they share with it."""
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
