"""The exact frequency of the mains in a window, from how its phase moves against a rough one."""

import statistics
from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import Float64s
from spikegpd.preprocessing.mains._comb import Changes, Comb
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._phase_loops import (
    Complexes,
    fold,
    follow_lines,
    match_cycles,
)


class Frequency(NamedTuple):
    """In the middle of a window, on the recording's clock."""

    hz: float
    drift_hz_per_s: float


class Phase(NamedTuple):
    """What a window's phase shows."""

    frequency: Frequency
    #: The comb's score, as `chance_score` counts it
    score: float
    #: In periods of the typical harmonic: the RMS by which the phase strays from a smooth course,
    #: and how far that course moves against the rough frequency within the window
    straying: float
    slip: float
    #: Harmonics x channels: the mean over the parts, in SDs of a part's noise
    lines: Complexes
    #: By part: the cycles by which it is ahead of that mean
    ahead: Float64s


def measure_phase(changes: Changes, comb: Comb) -> Phase | None:
    """None if the comb's lines are too weak to matter, or are missing from most of the window."""
    n_harmonics, n_parts = comb.floors.shape[1], MAINS.n_parts
    folded = np.zeros((n_parts, MAINS.n_phase_bins, LANES), np.float32)
    fold(changes.values, comb.hz / changes.rate_hz, folded)
    lines = np.fft.rfft(folded[:, :, : changes.n_channels], axis=1)[:, 1 : n_harmonics + 1]
    lines = np.ascontiguousarray(lines, complex)
    mean, by_part = np.empty(lines.shape[1:], complex), np.zeros((2, n_parts))
    window_s = len(changes.values) / changes.rate_hz
    max_bend = MAINS.max_drift_hz_per_s / 2 * window_s**2
    (score, variance_fraction, typical_harmonic), (slope, bend, rms) = follow_lines(
        lines, comb.floors, comb.weights, max_bend, mean, by_part
    )
    ahead, presence = by_part[0], by_part[1].tolist()
    if variance_fraction < MAINS.min_comb_variance_fraction or not _is_lasting(presence):
        return None
    frequency = Frequency(comb.hz + slope / window_s, 2 * bend / window_s**2)
    return Phase(
        frequency, score, typical_harmonic * rms, typical_harmonic * abs(slope), mean, ahead
    )


def is_in_most_cycles(changes: Changes, comb: Comb, phase: Phase) -> bool:
    """Whether single cycles match the mean one. This tells the mains from a slower train in step."""
    spectrum = np.zeros((len(phase.lines) + 1, LANES), np.complex64)
    spectrum[1:, : changes.n_channels] = phase.lines / np.sqrt(comb.floors.T)
    pattern = np.ascontiguousarray(np.fft.irfft(spectrum, MAINS.n_phase_bins, axis=0), np.float32)
    cycles_per_sample = comb.hz / changes.rate_hz
    matches = np.empty((int(len(changes.values) * cycles_per_sample), LANES), np.float32)
    match_cycles(changes.values, cycles_per_sample, phase.ahead, pattern, matches)
    return _is_lasting(matches.sum(axis=1).tolist())


def _is_lasting(sizes: list[float]) -> bool:
    return statistics.median(sizes) > MAINS.min_median_size_fraction * statistics.fmean(sizes)
