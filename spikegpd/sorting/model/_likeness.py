"""Comparing mean waveforms, and pairing the units of two recordings that are the same neuron.

All waveforms here are filtered, on the span of a result's templates, and in SDs of noise.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from spikegpd._support.types import Bools, Floats, Ints
from spikegpd.sorting.model._interpolate import best_shifts, shifted
from spikegpd.sorting.model._mean import Mean
from spikegpd.sorting.model._parameters import IDENTITY

#: One or more mean waveforms of a neuron, such as its means at different times
MeanWaveforms = Sequence[Mean]
#: Every order of wires is tried in a group of up to this many.
MAX_PERMUTED_WIRES = 4


class Change(NamedTuple):
    """The difference between two mean waveforms, beyond what their noise explains."""

    #: The sine of the angle between their time courses, over all channels
    shape: float
    #: The sine of the angle between their sizes on the channels
    pattern: float
    size_ratio: float
    #: The noise in the two means, as a share of their size
    noise: float
    #: The delay of the second waveform, in samples
    lag: float

    @property
    def least(self) -> float:
        """The three changes as one distance. Over 1, they are too large for one neuron."""
        return math.hypot(
            self.shape / IDENTITY.max_shape_change,
            self.pattern / IDENTITY.max_pattern_change,
            math.log(self.size_ratio) / math.log(IDENTITY.max_size_ratio),
        )

    @property
    def distance(self) -> float:
        """`least`, plus the change that noise could hide. Under 1, they may be one neuron."""
        return math.hypot(self.least, self.noise / IDENTITY.max_noise, IDENTITY.min_distance)


def change(first: Mean, second: Mean) -> Change:
    channels = np.union1d(first.channels, second.channels)
    # Two sampling rates may round to different lengths
    length = min(first.waveform.shape[1], second.waveform.shape[1])
    ours, theirs = (np.ascontiguousarray(m.on(channels)[:, :length]) for m in (first, second))
    lag = best_shifts(theirs[None], ours, first.before * 3 // 4)[0]
    core = slice(first.before // 2, 2 * first.before)  # from 1 ms before the peak to 2 ms after
    ours, theirs = ours[:, core], shifted(theirs[None], lag)[0][:, core]

    noise = ours.shape[1] / np.array([[max(first.n_spikes, 1)], [max(second.n_spikes, 1)]])
    energies = np.square([ours, theirs], dtype=float).sum(axis=2) + 1e-12  # 2 x channels
    sizes = np.sqrt((energies - IDENTITY.noise_margin * noise).clip(1e-12))
    norms, overlap = np.linalg.norm(sizes, axis=1), float(sizes[0] @ sizes[1])
    noise_share = np.minimum(energies, noise).sum(axis=1) / energies.sum(axis=1)
    return Change(
        shape=_sine(float(np.vdot(ours, theirs)) / overlap),
        pattern=_sine(overlap / norms.prod()),
        size_ratio=float(norms[1] / norms[0]),
        noise=math.sqrt(noise_share.sum()),
        lag=float(lag[0]),
    )


def _sine(cosine: float) -> float:
    return math.sqrt(1 - min(max(cosine, 0), 1) ** 2)


def least_change(first: MeanWaveforms, second: MeanWaveforms) -> Change:
    changes = itertools.starmap(change, itertools.product(first, second))
    return min(changes, key=lambda each: each.distance)


class Pairing(NamedTuple):
    #: First neurons x second neurons. The distance is infinite for waveforms that are far apart.
    distances: Floats
    #: Pairs x 2: the index of a first neuron, and that of the second neuron assigned to it
    pairs: Ints

    def runner_up(self, first: int, second: int) -> float:
        """The least distance from either neuron of a pair to any other candidate."""
        others = np.r_[
            np.delete(self.distances[first], second), np.delete(self.distances[:, second], first)
        ]
        return float(others.min(initial=np.inf))

    def is_clear(self, first: int, second: int) -> bool:
        own = self.distances[first, second]
        return bool(self.runner_up(first, second) >= IDENTITY.min_runner_up_ratio * own)

    @property
    def merit(self) -> float:
        """The sum of -log(distance) over the pairs: higher for more pairs, and closer ones."""
        return float(-np.log(self.distances[tuple(self.pairs.T)]).sum())


def paired(first: Sequence[MeanWaveforms], second: Sequence[MeanWaveforms]) -> Pairing:
    """Pair two sets of neurons by the linear assignment that maximises `Pairing.merit`."""
    distances = np.full((len(first), len(second)), np.inf)
    for i, j in _candidates(first, second):
        distances[i, j] = least_change(first[i], second[j]).distance
    pairs = np.column_stack(linear_sum_assignment(np.log(distances.clip(max=1))))
    return Pairing(distances, pairs[distances[tuple(pairs.T)] < 1])


def trusted_pairs(pairing: Pairing, single: Bools) -> Ints:
    """All the pairs, or only the close ones if most single units have no partner.

    The electrode has then moved, and a moderate likeness may be chance. `single` marks the first
    neurons that are single units.
    """
    pairs = pairing.pairs
    if 2 * single[pairs[:, 0]].sum() >= single.sum():
        return pairs
    return np.asarray(pairs[pairing.distances[tuple(pairs.T)] < IDENTITY.max_lone_distance])


def _candidates(first: Sequence[MeanWaveforms], second: Sequence[MeanWaveforms]) -> list[list[int]]:
    """The pairs of neurons whose amplitudes across the channels are alike enough to compare."""
    means = [mean for waveforms in (*first, *second) for mean in waveforms]
    sizes = np.zeros((len(means), max((int(m.channels.max()) for m in means), default=0) + 1))
    for row, mean in zip(sizes, means, strict=True):
        row[mean.channels] = np.linalg.norm(mean.waveform, axis=1)
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True) + 1e-30
    rows, columns = (np.repeat(range(len(s)), [len(k) for k in s]) for s in (first, second))
    cosines = sizes[: len(rows)] @ sizes[len(rows) :].T
    i, j = np.nonzero(1 - cosines**2 < (2 * IDENTITY.max_pattern_change) ** 2)
    pairs: list[list[int]] = np.unique(np.column_stack([rows[i], columns[j]]), axis=0).tolist()
    return pairs


def rewiring(
    first: Sequence[MeanWaveforms], second: Sequence[MeanWaveforms], names: dict[int, str]
) -> str:
    """Describe a wiring fault that would pair the neurons far better, or return "".

    `names` maps the group's channel numbers to their names.
    """
    plain = paired(first, second)
    best, words = plain.merit + IDENTITY.rewiring_merit, ""
    for fault, sign, order in _faults(names) if len(first) >= 2 else ():
        moved = [[_rewired(mean, sign, order) for mean in waveforms] for waveforms in second]
        pairing = paired(first, moved)
        if pairing.merit > best and len(pairing.pairs) >= max(len(plain.pairs), 2):
            best, words = pairing.merit, fault
    return words


def _faults(names: dict[int, str]) -> Iterator[tuple[str, int, dict[int, int]]]:
    wires = tuple(names)
    yield "the trace is inverted", -1, {}
    few = len(wires) <= MAX_PERMUTED_WIRES
    for order in itertools.permutations(wires) if few else [wires[::-1]]:
        if moved := {now: then for now, then in zip(wires, order, strict=True) if now != then}:
            swapped = ", ".join(names[wire] for wire in moved)
            yield f"the wires {swapped} are swapped" if few else "the wires are reversed", 1, moved


def _rewired(mean: Mean, sign: int, order: dict[int, int]) -> Mean:
    channels = np.array([order.get(channel, channel) for channel in mean.channels.tolist()])
    return mean._replace(channels=channels, waveform=sign * mean.waveform)
