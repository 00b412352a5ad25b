"""The compiled parts of the search for the mains."""

import math

import numpy as np

from spikegpd._support.jit import compiled
from spikegpd._support.types import Array
from spikegpd.preprocessing.mains._parameters import MAINS


@compiled
def clipped_changes(samples: Array, step: int, size: int) -> Array:
    """Channels x `size`: the changes between sums of `step` samples, clipped and padded with 0."""
    n, out = len(samples) // step, np.zeros((samples.shape[1], size), np.float32)
    for c in range(len(out)):
        row, before, total = out[c], 0.0, 0.0
        for i in range(n):
            value = 0.0
            for k in range(step):
                value += samples[i * step + k, c]
            row[i] = value - before if i and abs(value - before) < 1e18 else 0.0
            before, total = value, total + abs(row[i])
        limit = np.float32(MAINS.clip_ratio * total / n)
        for _ in range(2):  # huge spikes inflate the first mean
            clipped = np.float32(0)
            for i in range(n):
                clipped += min(abs(row[i]), limit)
            limit = np.float32(MAINS.clip_ratio * clipped / n)
        for i in range(n):
            row[i] = min(max(row[i], -limit), limit) / limit if limit > 0 else 0.0
    return out


@compiled
def whiten(power: Array) -> tuple[Array, Array]:
    """Divide each channel's spectrum by its floor. Return the floors, and each bin's score as a line."""
    floors, scores = (
        np.empty((len(power), power.shape[1] // MAINS.floor_bins)),
        np.zeros(power.shape[1] + 1, np.float32),
    )
    for c in range(len(power)):
        for run in range(floors.shape[1]):
            bins, floor = (
                power[c, run * MAINS.floor_bins : (run + 1) * MAINS.floor_bins],
                np.float32(np.inf),
            )
            for _ in range(
                4
            ):  # a mean that lines hardly move; clipping an exponential at 3 leaves 0.95
                total = np.float32(0)
                for value in bins:
                    total += min(value, 3 * floor)
                floor = np.float32(total / (0.95 * MAINS.floor_bins) + 1e-12)
            floors[c, run] = floor
            for k in range(MAINS.floor_bins):
                bins[k] /= floor
                excess = max(bins[k] - np.float32(2), np.float32(0))
                scores[run * MAINS.floor_bins + k] += (
                    excess if excess < 30 else 30 + 10 * math.log(excess / 30)
                )
    return floors, scores


@compiled
def best_comb(scores: Array, spacing: float, teeth: int) -> tuple[float, float]:
    """The score and the spacing in bins of the best comb within MAINS.frequency_tolerance of a spacing."""
    best, best_spacing, trial = -1.0, spacing, spacing * (1 - MAINS.frequency_tolerance)
    while trial <= spacing * (1 + MAINS.frequency_tolerance):
        score = 0.0
        for k in range(1, teeth + 1):
            score += scores[int(k * trial + 0.5)]
        if score > best:
            best, best_spacing = score, trial
        trial += 0.5 / max(teeth, 8)
    return best, best_spacing


@compiled
def folded(changes: Array, n: int, cycles: float) -> Array:
    """Parts x channels x phases: the sums of the first n changes, at `cycles` a sample."""
    out = np.zeros((MAINS.n_parts, len(changes), MAINS.n_phase_bins))
    for i in range(n):
        phase = int((i * cycles) % 1 * MAINS.n_phase_bins + 0.5) % MAINS.n_phase_bins
        for c in range(len(changes)):
            out[i * MAINS.n_parts // n, c, phase] += changes[c, i]
    return out


@compiled
def cycle_matches(changes: Array, n: int, cycles: float, pattern: Array, ahead: Array) -> Array:
    """For each whole cycle, the product of the changes with a pattern of channels x phases."""
    out = np.zeros(int(n * cycles) + 1)
    for i in range(n):
        phase = (
            int((i * cycles + ahead[i * MAINS.n_parts // n]) % 1 * MAINS.n_phase_bins + 0.5)
            % MAINS.n_phase_bins
        )
        for c in range(len(changes)):
            out[int(i * cycles)] += changes[c, i] * pattern[c, phase]
    return out[:-1]
