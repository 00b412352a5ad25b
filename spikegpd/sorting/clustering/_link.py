"""Linking: joining the units that one neuron gives before and after its waveform jumps.

The criterion splits a neuron at a jump into two units that are active in turn. One linear
assignment decides which later unit continues which earlier one, since after a jump one neuron may
look as another did before it.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from spikegpd._support.types import Floats
from spikegpd.sorting.clustering._criterion import as_epochs
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.model import MODEL, ByPeak, Frame, Template, by_unit, difference

#: Noise and rounding change a waveform's shape by about this share of its energy.
MIN_SHAPE_SHARE = 0.004


def link(templates: list[Template], times: dict[int, Floats], frame: Frame) -> list[Template]:
    """The templates, with one unit number for all that belong to one neuron."""
    units = list(by_unit(templates).values())
    trains = [times[own[0].unit] for own in units]
    odds = np.zeros((len(units), len(units)))
    nearby = ByPeak((own[0].peak, k) for k, own in enumerate(units))
    for one, own in enumerate(units):
        for other in nearby.on(own[0].channels):
            if other != one and (turn := handover(trains[one], trains[other])):
                seconds, by_times = turn
                pairs = itertools.product(own, units[other])
                by_shape = max(
                    _jump_log_odds(a.at(seconds), b.at(seconds), frame) for a, b in pairs
                )
                odds[one, other] = max(by_times + by_shape, 0)

    linked = np.zeros(odds.shape, bool)
    linked[linear_sum_assignment(odds, maximize=True)] = True
    count, neuron = connected_components(linked & (odds > 0), directed=False)
    joined = []
    for number in range(count):
        members = np.flatnonzero(neuron == number)
        own = [t for k in members for t in units[k]]
        main, *others = sorted(own, key=lambda t: -t.rate)
        joined.append(main)
        for part in others:
            shift = difference(main.channels, main.waveform, part.channels, part.waveform)[1]
            joined.append(replace(part.moved(main.channels, shift), unit=main.unit))
    return joined


def handover(first: Floats, second: Floats) -> tuple[float, float] | None:
    """The time at which the second train takes over from the first, or None if it does not.

    Also returns the log-odds, from the timing, that the trains are one neuron's. Two neurons would
    seldom stop and start at the same moment, as one neuron's units do at a jump.
    """
    order = np.argsort(np.r_[first, second], kind="stable")
    times, labels = np.r_[first, second][order], (order >= len(first)).astype(int)
    epochs = as_epochs(labels)
    if epochs is None or epochs.epoch[0] == 1:
        return None
    runs = np.split(np.arange(len(labels)), np.flatnonzero(np.diff(epochs.epoch)) + 1)
    own = [times[rows[labels[rows] == epochs.epoch[rows]]] for rows in runs]
    # Sum over all changes of unit, since two bursting neurons also alternate, but with long pauses
    # between them.
    log_odds = sum(itertools.starmap(_pause_log_odds, itertools.pairwise(own)))
    return float(own[1][0]), log_odds


def _pause_log_odds(before: Floats, after: Floats) -> float:
    """The log-odds of a link, positive if the pause between the trains is shorter than both."""
    # Measure the pause a few spikes in from each end, and the durations by quartiles, so that stray
    # spikes cannot bridge a pause.
    few = min(MODEL.min_spikes // 2, len(before), len(after))
    spans = [2 * (t[3 * len(t) // 4] - t[len(t) // 4]) + 1e-9 for t in (before, after)]
    slower_interval = max(spans[0] / len(before), spans[1] / len(after))
    pause = max(after[few - 1] - before[-few], 2 * few * slower_interval)
    return float(CLUSTERING.pause_weight * np.log(min(spans) / pause))


def _jump_log_odds(a: Template, b: Template, frame: Frame) -> float:
    """The log-odds that `b` is `a` after a jump: the same shape on each channel, but rescaled."""
    channels, i, j = np.intersect1d(a.channels, b.channels, True, return_indices=True)
    shift = difference(a.channels, a.waveform, b.channels, b.waveform)[1]
    whitened = a.waveform[i], b.moved(b.channels, shift).waveform[j]
    noise = frame.whitener.noise[channels, None]
    one, other = (np.diff(frame.whitener.undo(channels, w)) / noise for w in whitened)

    energies = np.square([one, other]).sum(axis=2) + 1e-12  # 2 x channels
    weights = np.sqrt(energies.prod(axis=0))
    cosines = ((one * other).sum(axis=1) / weights).clip(0)
    reshaped = 1 - np.average(cosines**2, weights=weights) + MIN_SHAPE_SHARE
    log_gains = np.log(energies[1] / energies[0]) / 2
    resized = np.average(log_gains**2, weights=weights) / CLUSTERING.jump_gain_sd**2
    by_shape = CLUSTERING.shape_weight * np.log(CLUSTERING.jump_shape_share / reshaped)
    return float(by_shape - resized / 2)
