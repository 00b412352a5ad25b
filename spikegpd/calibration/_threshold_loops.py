"""From a window's histograms to a fit and a threshold on each side of the mode.

The law's Gaussian core stands for the noise's peaks. What its bridge and tail add to that are spikes.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import brief, compiled, inner, unsigned
from spikegpd._support.medians import median_of_numbers
from spikegpd._support.types import Float32s, Float64s, Int32s, Int64s, Records
from spikegpd.calibration._fits import AT_FLOOR, CAP, FIT, NONE
from spikegpd.calibration._histograms import N_BINS, N_FITTED_BINS, N_LOW_BINS
from spikegpd.calibration._law_fit_loops import (
    GAP,
    MU,
    SCRATCH_SHAPE,
    SIGMA,
    U1,
    fit_heights,
    log_density,
    misfit,
    noise_beyond,
    tail_index,
)
from spikegpd.calibration._parameters import CALIBRATION


class _Goal(NamedTuple):
    """How many false spikes a threshold may let through in the window."""

    #: Their fraction of all spikes, or 0 for the best trade of false and missed spikes
    false_discovery_rate: float
    #: For the best trade: this many do no harm, and that many are the most that faint spikes justify
    negligible: float
    justified: float


@inner
def _rule_met(p: Float64s, top_count: float, height: float, n_beyond: float, goal: _Goal) -> int:
    """The rule by which a height, with `n_beyond` events over it, is high enough, or NONE."""
    c, n_false = CALIBRATION, noise_beyond(p, top_count, height)
    if goal.false_discovery_rate > 0:
        if n_false <= goal.false_discovery_rate * n_beyond:
            return FIT
        return CAP if n_false <= min(goal.false_discovery_rate, c.negligible_false_count) else NONE
    if n_false <= goal.negligible:
        return FIT
    if n_false <= min(c.max_false_fraction * (n_beyond - c.n_chance_events), goal.justified):
        log_core = -0.5 * ((height - p[MU]) / p[SIGMA]) ** 2
        log_law = log_density(p, height, math.log(height), math.log(p[U1] + p[GAP]))
        if log_law - log_core >= math.log(c.best_law_to_core_ratio):
            return FIT
    return CAP if n_false <= c.negligible_false_count else NONE


@inner
def _total(counts: Int32s, first: int, stop: int) -> float:
    total = 0
    for k in range(first, stop):
        total += counts[unsigned(k)]
    return float(total)


@inner
def _threshold(p: Float64s, top_count: float, counts: Int32s, goal: _Goal) -> tuple[float, int]:
    """The lowest height that meets the goal, and the rule by which it does."""
    c, edge, n_beyond = CALIBRATION, N_LOW_BINS, _total(counts, N_LOW_BINS, N_BINS)
    rule = _rule_met(p, top_count, c.floor_sd, n_beyond, goal)
    if rule != NONE:
        return c.floor_sd, AT_FLOOR
    while rule == NONE and edge < N_BINS - 1:
        n_beyond, edge = n_beyond - counts[edge], edge + 1
        rule = _rule_met(p, top_count, c.lowest_sd + edge * c.bin_sd, n_beyond, goal)
    under_edge, step = 0.0, 0.5  # in bins
    for _ in range(c.n_bisections):
        height = c.lowest_sd + (edge - under_edge - step) * c.bin_sd
        n_more = (under_edge + step) * counts[edge - 1]
        if _rule_met(p, top_count, height, n_beyond + n_more, goal) != NONE:
            under_edge += step
        step *= 0.5
    return c.lowest_sd + (edge - under_edge) * c.bin_sd, rule or CAP


@inner
def _pool(counts: Int32s, nearest: Int64s, side: int, pooled: Float64s) -> float:
    """Fill `pooled` with the fitted bins of the channel `nearest[0]` and of its neighbours.

    Return the pooled number of clear spikes, those beyond the fitted bins.
    """
    n_clear = 0.0
    for k in range(N_FITTED_BINS):
        pooled[k] = 0
    for rank in range(len(nearest)):
        if nearest[rank] >= 0:
            own, weight = counts[nearest[rank], side], CALIBRATION.neighbour_weight if rank else 1.0
            n_clear += weight * _total(own, N_FITTED_BINS, N_BINS)
            for k in range(N_FITTED_BINS):
                pooled[k] += weight * own[k]
    return n_clear


@compiled
def refit(
    counts: Int32s,
    nearest: Int64s,
    first: int,
    stop: int,
    false_discovery_rate: float,
    fits: Records,
) -> None:
    """Fit the channels from `first` up to `stop`. A fit that fails leaves the last good one.

    `counts` is channels x sides x bins, `fits` channels x sides, and `nearest` is `Layout.nearest`.
    """
    c, scratch = CALIBRATION, np.empty(SCRATCH_SHAPE)
    vectors = np.empty((2, N_FITTED_BINS))
    pooled, p = vectors[0], vectors[1, :4]
    n_core_bins = N_LOW_BINS + 2  # these hold hardly any spikes
    last_faint_bin = N_FITTED_BINS + int(c.faint_range_sd / c.bin_sd)
    for channel in range(first, stop):
        for side in range(2):
            fit, own = fits[channel, side], counts[channel, side]
            n_clear = _pool(counts, nearest[channel], side, pooled)
            own_core, pooled_core = _total(own, 0, n_core_bins), 0.0
            for k in range(n_core_bins):
                pooled_core += pooled[k]
            top_count = math.nan
            if pooled_core >= c.min_peaks and own_core > 0:
                for k in range(4):
                    p[k] = fit.free[k]
                top_count = fit_heights(pooled, p, scratch)
            is_good = top_count > 0 and tail_index(p) > 0
            fit.failed = not is_good and fit.top_count > 0
            if not is_good:
                continue
            for k in range(4):
                fit.free[k] = p[k]
            law = fit.law
            law[0], law[1], law[2], law[3] = p[MU], p[SIGMA], p[U1] + p[GAP], tail_index(p)
            fit.misfit = misfit(pooled, p, top_count)
            fit.top_count = top_count * own_core / pooled_core
            goal = _Goal(
                false_discovery_rate,
                c.negligible_false_fraction * math.sqrt(max(n_clear - c.n_chance_events, 0.0)),
                c.false_per_faint_event * _total(own, N_FITTED_BINS, last_faint_bin),
            )
            fit.threshold, fit.rule = _threshold(p, fit.top_count, own, goal)
            if false_discovery_rate == 0 and fit.rule == FIT:
                fit.threshold += c.margin_sd / math.sqrt(pooled_core)


@brief
def settle_thresholds(
    levels: Float32s,
    gains: Float64s,
    fits: Records,
    noise: Float64s,
    lowest: Float64s,
    heights: Float64s,
) -> None:
    """From the `levels` of `note_levels`, fill in each channel's median `noise` in its unit.

    `lowest` gets the least height that the channel's quantisation allows, and `heights`, which is
    channels x sides, the fitted thresholds raised to that.
    """
    scratch = np.empty(len(levels), np.float32)
    for channel in range(len(gains)):
        noise[channel] = median_of_numbers(levels[:, 0, channel], scratch) * gains[channel]
        step = median_of_numbers(levels[:, 1, channel], scratch) * gains[channel]
        lowest[channel] = CALIBRATION.min_quantisation_steps * step / noise[channel]
        for side in range(2):
            heights[channel, side] = np.fmax(fits[channel, side].threshold, lowest[channel])


@brief
def count_noise_beyond(fits: Records, heights: Float64s, out: Float64s) -> None:
    """Fill `out` with `noise_beyond` for each channel and side."""
    for channel in range(len(heights)):
        for side in range(2):
            fit = fits[channel, side]
            out[channel, side] = noise_beyond(fit.free, fit.top_count, heights[channel, side])


def expected_false(fits: Records, heights: Float64s) -> Float64s:
    """Channels x sides: how many of the noise's events in the window lie beyond these heights."""
    out = np.empty(heights.shape)
    count_noise_beyond(fits, heights, out)
    return out
