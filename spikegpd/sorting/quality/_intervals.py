"""A spike train's refractory period, and the contamination that its violations imply.

Times are sorted, in seconds.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from spikegpd._support.types import Array, Bools, Floats
from spikegpd.results import REFRACTORY
from spikegpd.sorting.matching import MATCHING
from spikegpd.sorting.quality._parameters import QUALITY

#: The periods that are tried lie this share apart.
PERIOD_STEP = 0.02


class Refractoriness(NamedTuple):
    period_s: float
    #: The pairs of spikes within that period
    n_violations: int
    false_share: float


def violations(
    a: Floats, b: Floats | None = None, period_s: float = REFRACTORY
) -> tuple[int, float]:
    """The number of refractory violations within a train or across two, and that due by chance.

    The chance count is scaled from the pairs at the longer lags of `QUALITY.chance_lags_s`.
    """
    orders = [(a, a)] if b is None else [(a, b), (b, a)]
    near, far = QUALITY.chance_lags_s
    period_s = max(period_s, MATCHING.censored_s)
    close = sum(_pairs(x, y, MATCHING.censored_s, period_s) for x, y in orders)
    flank = sum(_pairs(x, y, near, far) for x, y in orders)
    return close, flank * (period_s - MATCHING.censored_s) / (far - near)


def refractoriness(times: Floats, given_s: float | None) -> Refractoriness:
    """A train's refractory period, its violations, and the share of false spikes they imply.

    A cluster of violations in time marks a volley of other neurons. It says nothing of the rest of
    the train, so spikes inside and outside volleys are assessed separately.
    """
    period_s = given_s or _own_period(times)
    limit_s = period_s - QUALITY.timing_error_s  # an interval of just the period is no violation
    broken = times[1:][np.diff(times) < limit_s]
    in_volley = _in_volleys(times, broken)
    n_violations, n_false = 0, 0.0
    for own in (times[in_volley], times[~in_volley]):
        close, chance = violations(own, period_s=limit_s)
        n_violations += close
        n_false += len(own) * _false_share(close, chance)
    return Refractoriness(period_s, n_violations, n_false / len(times))


def _in_volleys(times: Floats, broken: Floats) -> Bools:
    """Which spikes lie in clusters of violations, if these cluster more than by chance."""
    is_crowded = np.diff(broken) < QUALITY.volley_s
    by_chance = -np.expm1(-QUALITY.volley_s * len(broken) / (times[-1] - times[0] + 1e-9))
    if bdtrc(is_crowded.sum() - 1, len(is_crowded), by_chance) > QUALITY.volley_p:
        return np.zeros(len(times), bool)
    starts = broken[:-1][is_crowded] - QUALITY.volley_s / 2
    stops = broken[1:][is_crowded] + QUALITY.volley_s / 2
    return np.asarray(starts.searchsorted(times) > stops.searchsorted(times))


def _false_share(close: int, chance: float) -> float:
    """The share f of spikes from other neurons, from `close` / `chance` = 2f - f²."""
    excused = QUALITY.excused_violations
    contamination = max(close - excused, 0) / (chance + excused)
    return 1 - float(np.sqrt(1 - min(contamination, 0.75)))


def _own_period(times: Floats) -> float:
    """The period with the fewest pairs for its length, if pairs are clearly commoner after it.

    Every period is tried, as in the sliding test of the International Brain Laboratory.
    """
    lags, censored_s = _short_lags(times), MATCHING.censored_s
    low, high = np.log(QUALITY.refractory_range_s)
    periods = np.exp(np.arange(low, high, PERIOD_STEP))
    within = lags.searchsorted(periods)
    best = np.argmin((within + QUALITY.excused_violations) / (periods - censored_s))
    period, before = float(periods[best]), int(within[best])
    both = int(lags.searchsorted(2 * period))
    if bdtr(before, both, (period - censored_s) / (2 * period - censored_s)) < QUALITY.period_p:
        return period
    # Too few spikes show a period. Take the default, or the shortest interval if that is longer.
    return float(np.clip(lags.min(initial=np.inf), REFRACTORY, periods[-1]))


def _short_lags(times: Floats) -> Array:
    """The sorted lags between all pairs of spikes, up to twice the longest refractory period."""
    found, longest = [np.zeros(0)], 2 * QUALITY.refractory_range_s[1]
    for apart in range(1, len(times)):
        lags = times[apart:] - times[:-apart]
        if lags.min() > longest:
            break
        found.append(lags[(lags > MATCHING.censored_s) & (lags <= longest)])
    return np.sort(np.concatenate(found))


def _pairs(a: Floats, b: Floats, low: float, high: float) -> int:
    return int((b.searchsorted(a + high, "right") - b.searchsorted(a + low, "right")).sum())
