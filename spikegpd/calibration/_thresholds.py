"""From a window's histograms to a fit and a threshold on each side of the mode.

The law's Gaussian core is the noise's peaks, and what its bridge and tail add to that are spikes.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import brief, compiled, inlined, inner
from spikegpd._support.types import Array
from spikegpd.calibration._histograms import BIN, BINS, LOW_BINS
from spikegpd.calibration._law_fit import (
    FITTED_BINS,
    GAP,
    MU,
    SIGMA,
    START,
    U1,
    fit_heights,
    log_density,
    misfit,
    noise_beyond,
    tail_index,
)
from spikegpd.calibration._peak_rows import FLOOR, LOWEST
from spikegpd.results import THRESHOLD_RULES

NONE, FIT, CAP, FIXED, MAD, BORROWED, AT_FLOOR = (
    THRESHOLD_RULES.index(name)
    for name in ("none", "fit", "cap", "fixed", "mad", "borrowed", "floor")
)
#: The threshold of a side that has never had a fit
UNFITTED = 5.6
#: Fewer peaks than this give no fit.
MIN_PEAKS = 6
#: The weight of each neighbour's peaks in a channel's fit, which steadies it when spikes are few
NEIGHBOUR_WEIGHT = 0.25
#: The best trade lies where a peak is as likely a spike as noise, so where the law is twice its
#: core. But the law's tail rises before the spikes do, so the ratio there is somewhat higher.
BEST_RATIO = 2.5
#: A tail that chance gave is told by how few events stand behind it: the core may then explain at
#: most this share of those beyond the threshold, less so many.
MOST_FALSE, CHANCE_EVENTS = 0.1, 2.0
#: Spikes that make a tail also fill the bins just beyond the fit, which noise does not reach.
#: Each event there allows for so many false ones, and tall spikes allow for none.
FAINT_BINS, FALSE_PER_FAINT = round(2 / BIN), 0.5
#: Nothing is gained by fewer false spikes than this share of the chance spread of the clear ones,
NEGLIGIBLE_SHARE = 0.04
#: or, where there are no spikes, than this many in a window.
NEGLIGIBLE_COUNT = 0.005
#: The best trade is raised by this over the root of the peaks counted, for what few cannot show.
MARGIN = 2.0
#: A threshold is found to within a bin over 2 ** HALVINGS.
HALVINGS = 4


class Fits(NamedTuple):
    """The latest fits, by channel and then by side, in units of the local noise."""

    state: Array  # mu, sigma, u1 and the gap
    level: Array  # the channel's own count in a bin at the Gaussian's top; NaN before any fit
    law: Array  # mu, sigma, u2 and xi
    error: Array
    failed: Array
    threshold: Array
    rule: Array

    def copy(self) -> "Fits":
        return Fits(*[array.copy() for array in self])

    @classmethod
    def blank(cls, n: int) -> "Fits":
        return cls(
            state=np.tile(START, (n, 2, 1)),
            level=np.full((n, 2), np.nan),
            law=np.full((n, 2, 4), np.nan),
            error=np.full((n, 2), np.nan),
            failed=np.zeros((n, 2), bool),
            threshold=np.full((n, 2), UNFITTED),
            rule=np.full((n, 2), CAP, np.uint8),
        )


@inlined
def _verdict(
    p: Array,
    level: float,
    height: float,
    events: float,
    faint: float,
    rate: float,
    negligible: float,
) -> int:
    """The rule by which a height is high enough, or NONE. `events` lie beyond it."""
    false = noise_beyond(p, level, height)
    if rate > 0:
        if false <= rate * events:
            return FIT
        return CAP if false <= min(rate, NEGLIGIBLE_COUNT) else NONE
    if false <= negligible:
        return FIT
    if false <= min(MOST_FALSE * (events - CHANCE_EVENTS), FALSE_PER_FAINT * faint):
        core = -0.5 * ((height - p[MU]) / p[SIGMA]) ** 2
        law = log_density(p, height, math.log(height), math.log(p[U1] + p[GAP]))
        if law - core >= math.log(BEST_RATIO):
            return FIT
    return CAP if false <= NEGLIGIBLE_COUNT else NONE


@inner
def _threshold(
    p: Array, level: float, counts: Array, rate: float, negligible: float
) -> tuple[float, int]:
    """The lowest height that gives the share `rate` of false spikes, or for 0 the best trade."""
    events, faint, k = 0.0, 0.0, LOW_BINS
    for count in counts[FITTED_BINS : FITTED_BINS + FAINT_BINS]:
        faint += count
    for count in counts[LOW_BINS:]:
        events += count
    rule = _verdict(p, level, FLOOR, events, faint, rate, negligible)
    if rule != NONE:
        return FLOOR, AT_FLOOR
    while rule == NONE and k < BINS - 1:
        events, k = events - counts[k], k + 1
        rule = _verdict(p, level, LOWEST + k * BIN, events, faint, rate, negligible)
    lower, step = 0.0, 0.5  # in bins under the edge k
    for _ in range(HALVINGS):
        height = LOWEST + (k - lower - step) * BIN
        beyond = events + (lower + step) * counts[k - 1]
        if _verdict(p, level, height, beyond, faint, rate, negligible) != NONE:
            lower += step
        step *= 0.5
    return LOWEST + (k - lower) * BIN, rule or CAP


@compiled
def refit(
    counts: Array, clears: Array, neighbours: Array, first: int, stop: int, rate: float, fits: Fits
) -> None:
    """Fit the channels from first to stop. A fit that fails leaves the last good one.

    `clears` are the events beyond the fitted bins, by channel and side.
    """
    pooled, p, memory = np.empty(FITTED_BINS), np.empty(4), np.empty((17, 5))
    for c in range(first, stop):
        for side in range(2):
            own, own_core, pooled_core = counts[c, side], 0.0, 0.0
            clear = clears[c, side]
            for k in range(FITTED_BINS):
                pooled[k] = own[k]
            for other in neighbours[c, 1:]:
                clear += NEIGHBOUR_WEIGHT * clears[other, side] * (other >= 0)
                for k in range(FITTED_BINS if other >= 0 else 0):
                    pooled[k] += NEIGHBOUR_WEIGHT * counts[other, side, k]
            for k in range(LOW_BINS + 2):  # these bins hold hardly any spikes
                own_core, pooled_core = own_core + own[k], pooled_core + pooled[k]
            level = math.nan
            if pooled_core >= MIN_PEAKS and own_core > 0:
                for k in range(4):
                    p[k] = fits.state[c, side, k]
                level = fit_heights(pooled, p, memory)
            good = level > 0 and tail_index(p) > 0
            fits.failed[c, side] = not good and fits.level[c, side] > 0
            if good:
                for k in range(4):
                    fits.state[c, side, k] = p[k]
                law = fits.law[c, side]
                law[0], law[1], law[2], law[3] = p[MU], p[SIGMA], p[U1] + p[GAP], tail_index(p)
                fits.error[c, side] = misfit(pooled, p, level)
                fits.level[c, side] = level * own_core / pooled_core
                negligible = NEGLIGIBLE_SHARE * math.sqrt(max(clear - CHANCE_EVENTS, 0.0))
                fits.threshold[c, side], fits.rule[c, side] = _threshold(
                    p, fits.level[c, side], own, rate, negligible
                )
                if rate == 0 and fits.rule[c, side] == FIT:
                    fits.threshold[c, side] += MARGIN / math.sqrt(pooled_core)


@brief
def expected_false(fits: Fits, heights: Array) -> Array:
    """Channels x sides: the noise's events in the window that lie beyond these heights."""
    out = np.empty(heights.shape)
    for c in range(len(heights)):
        for side in range(2):
            out[c, side] = noise_beyond(fits.state[c, side], fits.level[c, side], heights[c, side])
    return out
