"""From a window's histograms to a fit and a threshold on each side of the mode."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled, inner
from spikegpd._types import Array
from spikegpd.calibration._histograms import BIN, BINS, PEAKS, SAMPLES
from spikegpd.calibration._peak_rows import FLOOR, QUIET
from spikegpd.calibration._survival_fit import START, fit_survival, noise_share_point

# What set a threshold. The order is that of results.THRESHOLD_RULES.
NONE, FIT, CAP, GUARD, FIXED, MAD, BORROWED = range(7)
#: No threshold from a fit lies beyond this many sigma, so that a lone spike is found.
CAP_SIGMAS = 5.6
#: The bin edges at which the survival function is fitted
EDGES = (0, 2, 4, 6, 8, 10, 11, 12, 13, 14, 16, 18, 21, 25, 32, 40)
FIRST_BIN = int(FLOOR / BIN)
MIN_SAMPLES = 300
GUARD_TOP = 6.0
GUARD_PRIOR = 0.12
#: The guard never asks for fewer noise peaks in a window than this, plus a share of the spikes.
GUARD_PEAKS, GUARD_SHARE = 0.1, 0.002
#: Noise peaks for each spike at the guard. It is under 1 because spikes thin out toward the noise,
#: so that the flat term overstates them there.
GUARD_ODDS = 0.7
#: The weight of each neighbour's peaks in a channel's guard, which steadies it when spikes are few
NEIGHBOUR_WEIGHT = 0.25


class Fits(NamedTuple):
    """The latest fits, by channel and then by side, in units of the local noise."""

    mode: Array
    state: Array  # where the next fit starts
    law: Array  # mu, sigma, u2 and xi, outward from the mode
    error: Array
    failed: Array
    threshold: Array
    rule: Array

    @classmethod
    def blank(cls, n: int) -> "Fits":
        return cls(
            np.zeros(n),
            np.tile(START, (n, 2, 1)),
            np.full((n, 2, 4), np.nan),
            np.full((n, 2), np.nan),
            np.zeros((n, 2), bool),
            np.full((n, 2), CAP_SIGMAS),
            np.full((n, 2), CAP, np.uint8),
        )


@inner
def _mode(counts: Array) -> float:
    """The mode, from the lean of the histogram's top. It changes sign exactly with the data."""
    lean, spread = 0, 1
    for k in range(4):
        lean += (2 * k + 1) * (counts[1, k] - counts[0, k])
        spread += (2 * k + 1) ** 2 * (counts[1, k] + counts[0, k])
    return min(max(2 / BIN * lean / spread, -0.5), 0.5)


@inner
def _guard(peaks: Array, width: float, work: Array) -> float:
    """The height above which peaks are mostly spikes.

    Low peaks are fitted as Rice's A t exp(-t^2 / 2 s^2) for the noise, plus a flat B for spikes.
    """
    first = FIRST_BIN
    n = min(max(int(GUARD_TOP * width / BIN), first + 4), BINS) - first
    counts, total = peaks[first : first + n], 0.0
    for count in counts:
        total += count
    if total == 0:
        return 4 * width
    best, best_s, best_share, share = -math.inf, width, 0.5, 0.8
    centre, spacing = 0.1, 0.14
    for attempt in range(9):  # three widths on a grid, then three halvings around the best
        if attempt in (3, 5, 7):
            centre, spacing = math.log(best_s / width), spacing / 2
        offset = centre + spacing * (attempt - 1 if attempt < 3 else 2 * (attempt % 2) - 1)
        s = width * math.exp(offset)
        # The survival of Rice's law from edge to edge, by a recurrence that needs no more exp.
        step = BIN * BIN / (s * s)
        ratio, decay, above = math.exp(-step * (first + 0.5)), math.exp(-step), 1.0
        for k in range(n):
            work[k] = above * (1 - ratio)
            above, ratio = above * ratio, ratio * decay
        for k in range(n):
            work[k] = work[k] / (1 - above) - 1 / n
        share = min(share, 0.97)
        for _ in range(4):  # Newton's method for the noise's share, which stays below 1
            slope, curve = 0.0, 1e-9
            for k in range(n):
                term = work[k] / (share * work[k] + 1 / n)
                slope, curve = slope + counts[k] * term, curve + counts[k] * term * term
            rest = 1 - share
            share = 1 - min(max(rest - slope / curve, 0.2 * rest, 1e-6), 0.99)
        score = -0.5 * (offset / GUARD_PRIOR) ** 2
        for k in range(n):
            if counts[k]:
                score += counts[k] * math.log(share * work[k] + 1 / n)
        if score > best:
            best, best_s, best_share = score, s, share
    variance = best_s * best_s
    log_noise = math.log(total * best_share) + 0.5 * FLOOR * FLOOR / variance
    flat, t = GUARD_ODDS * total * (1 - best_share) / (n * BIN), 4.0
    for _ in range(4):
        t = math.sqrt(max(2 * variance * (log_noise + math.log(t / variance / flat)), 1.0))
    allowed = GUARD_PEAKS
    for count in peaks[first + n :]:
        allowed += GUARD_SHARE * count
    t = min(t, math.sqrt(max(2 * variance * (log_noise - math.log(allowed)), 1.0)))
    return t + 2 / math.sqrt(total + 4)  # a margin for what few peaks cannot show


@compiled
def refit(
    counts: Array,
    neighbours: Array,
    first: int,
    stop: int,
    rate: float,
    use: tuple[bool, bool],
    fits: Fits,
) -> None:
    """Fit the channels from first to stop. `use` switches the fit's rule and the guard."""
    memory = np.empty((7, BINS))
    t, survival, weight = memory[0][: len(EDGES)], memory[1][: len(EDGES)], memory[2][: len(EDGES)]
    state, law, work, peaks = memory[3][:4], memory[4][:4], memory[5], memory[6]
    for c in range(first, stop):
        samples, total = counts[c, SAMPLES], 0
        for k in range(BINS):
            total += samples[0, k] + samples[1, k]
        if total >= 2 * MIN_SAMPLES:
            fits.mode[c] = _mode(samples)
        for side in range(2):
            mode, error = fits.mode[c] * (2 * side - 1), math.nan
            if total >= 2 * MIN_SAMPLES:
                beyond, k = 0, BINS
                for i in range(len(EDGES) - 1, -1, -1):
                    while k > EDGES[i]:
                        k -= 1
                        beyond += samples[side, k]
                    t[i], survival[i] = EDGES[i] * BIN - mode, beyond / total
                    weight[i] = 1 / (survival[i] + 1e-4)
                for attempt in range(2):
                    for k in range(4):
                        state[k] = START[k] if attempt else fits.state[c, side, k]
                    error = fit_survival(t, survival, weight, state, law)
                    if not math.isnan(error):
                        break
            fits.failed[c, side] = math.isnan(error)
            if math.isnan(error):
                continue
            fits.error[c, side] = error
            for k in range(4):
                fits.state[c, side, k], fits.law[c, side, k] = state[k], law[k]
            threshold, rule = QUIET, GUARD
            if use[0]:
                point = noise_share_point(state, rate, CAP_SIGMAS)
                rule = CAP if point >= law[0] + CAP_SIGMAS * law[1] - 1e-9 else FIT
                threshold = max(mode + point, QUIET)
            if use[1]:
                for k in range(FIRST_BIN, BINS):
                    peaks[k] = counts[c, PEAKS, side, k]
                for other in neighbours[c, 1:]:
                    for k in range(FIRST_BIN, BINS if other >= 0 else 0):
                        peaks[k] += NEIGHBOUR_WEIGHT * counts[other, PEAKS, side, k]
                guard = _guard(peaks, law[1] + (mode + law[0]) / 3.5, work)
                if guard > threshold:
                    threshold, rule = guard, GUARD
            fits.threshold[c, side], fits.rule[c, side] = threshold, rule
