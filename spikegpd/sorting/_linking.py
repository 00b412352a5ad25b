"""Joining the units that one neuron gives before and after the electrode jumps."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment

from spikegpd._types import Array
from spikegpd.sorting._frame import Frame
from spikegpd.sorting._interpolate import best_shifts, difference, shifted
from spikegpd.sorting._template import ByPeak, Template, by_unit
from spikegpd.sorting._trains import without_pause

#: Two units take turns if this share of the spikes lie among their own, judged over so many.
PURE = 0.93
ERA_SPIKES = 11
#: Across a jump a spike keeps this cosine, and on each channel its shape but for this share of energy.
JUMP_COSINE = 0.6
RESHAPED = 0.2
#: The share that noise and rounding leave, and the SD of the logarithm of a channel's change in size
LEAST_RESHAPED = 0.004
RESIZED = 0.5


class _Unit(NamedTuple):
    templates: list[Template]
    times: Array

    def __add__(self, other: "_Unit") -> "_Unit":  # type: ignore[override]
        return _Unit(self.templates + other.templates, np.sort(np.r_[self.times, other.times]))


def link(templates: list[Template], times: dict[int, Array], frame: Frame) -> list[Template]:
    """The same templates, with one unit's number for those of one neuron."""
    units = [_Unit(own, times[u]) for u, own in by_unit(templates).items()]
    units = _across_jumps(units, frame)
    linked = []
    for unit in units:
        main, *others = sorted(unit.templates, key=lambda t: -t.rate)
        linked.append(main)
        for other in others:
            shift = difference(main.channels, main.waveform, other.channels, other.waveform)[1]
            linked.append(replace(other.moved(main.channels, shift), unit=main.unit))
    return linked


def _aligned(a: Template, b: Template) -> tuple[Array, Array, Array]:
    """The channels that two templates share, and both on those with b moved onto a."""
    channels, i, j = np.intersect1d(a.channels, b.channels, True, return_indices=True)
    other = np.ascontiguousarray(b.waveform[None, j])
    shifts = best_shifts(other, a.waveform[i], a.waveform.shape[1] // 4)[0]
    return channels, a.waveform[i], shifted(other, shifts)[0]


def _across_jumps(units: list[_Unit], frame: Frame) -> list[_Unit]:
    """Each unit that stops is paired with at most one that then starts."""
    gains = np.zeros((len(units), len(units)))
    nearby = ByPeak((unit.templates[0].peak, i) for i, unit in enumerate(units))
    for j, other in enumerate(units):
        for i in nearby.on(other.templates[0].channels):
            if i != j and (seconds := _handover(units[i].times, other.times)) is not None:
                pairs = itertools.product(units[i].templates, other.templates)
                gains[i, j] = max(_likeness(a.at(seconds), b.at(seconds), frame) for a, b in pairs)
    home = np.arange(len(units))
    for i, j in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
        if gains[i, j] > 0 and home[i] != home[j]:
            units[home[i]] += units[home[j]]
            home[home == home[j]] = home[i]
    return [units[k] for k in np.unique(home)]


def _handover(first: Array, second: Array) -> float | None:
    """When the second train takes over from the first, if it does so with no unusual pause."""
    if min(len(first), len(second)) < 2 * ERA_SPIKES or first[ERA_SPIKES] > second[ERA_SPIKES]:
        return None
    times = np.r_[first, second]
    order = np.argsort(times, kind="stable")
    times, label = times[order], order >= len(first)
    era = uniform_filter1d(label.astype(float), 2 * ERA_SPIKES - 1, mode="reflect") > 0.5
    turns = np.flatnonzero(np.diff(era))
    if not len(turns) or min(era[label].mean(), 1 - era[~label].mean()) < PURE:
        return None
    before = times[: turns[0] + 1]
    after = times[turns[0] + 1 : turns[1] + 1 if len(turns) > 1 else None]
    count = min(len(before), len(after))
    if count < ERA_SPIKES:
        return None
    return float(before[-1]) if without_pause(before[-count:], after[:count]) else None


def _likeness(a: Template, b: Template, frame: Frame) -> float:
    """Over 0 where b may be a from another place: the same on each channel, but for its size."""
    channels, *whitened = _aligned(a, b)
    noise = frame.whitener.noise[channels, None]
    one, other = (np.diff(frame.whitener.undo(channels, w)) / noise for w in whitened)
    products, ours, theirs = (
        (x * y).sum(axis=1) for x, y in ((one, other), (one, one), (other, other))
    )
    if products.sum() < JUMP_COSINE * np.sqrt(ours.sum() * theirs.sum()):
        return 0.0
    weights = np.sqrt(ours * theirs) + 1e-12
    reshaped = 1 - np.average((products / weights).clip(0) ** 2, weights=weights)
    resized = np.average(np.log(theirs / (ours + 1e-12) + 1e-12) ** 2 / 4, weights=weights)
    likeness = np.log(RESHAPED / (reshaped + LEAST_RESHAPED))
    return float(max(likeness, 0) * np.exp(-resized / (8 * RESIZED**2)))
