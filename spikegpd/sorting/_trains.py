"""What refractory periods say about spike trains. Times are sorted, in seconds."""

import numpy as np
from scipy.special import bdtrc

from spikegpd._types import Array
from spikegpd.results import REFRACTORY

#: Closer spikes of one unit are never matched, and so cannot show a refractory violation.
CENSORED = 0.001
#: Chance is read from the pairs at these lags, which lie beyond a burst and within a response.
FLANK = (0.04, 0.1)
#: A refractory period is empty with this share of the pairs of chance, if that gives so many.
EMPTY = 0.1
TELLING_PAIRS = 6
#: Two neurons have more than this share of them.
OF_CHANCE = 0.4
#: Trains that take turns alternate under this share as often as chance has it, and so many SDs less.
SEGREGATED = 0.5
SURE_SDS = 4.0
#: A run of spikes starts after a pause of one of these seconds: for bursts, and for responses.
PAUSES = (0.012, 0.03, 0.1, 0.25)
#: This share of the runs must be led by the other train, and be too many for chance at this level.
LED = 0.6
BY_CHANCE = 1e-4
#: Strays from other neurons may make this share of a train, and so many close pairs on top.
STRAY_SHARE = 0.25
STRAY_PAIRS = 2
#: Where not all spikes can be kept, stretches of these seconds are. The shifts are shares of one.
STRETCH_SECONDS = 1.0
SHIFTS = np.array([0, 0.37, 0.45, 0.55, 0.63])
#: The lobes of one spike lie within these seconds, and keep their distance within those.
LOBE_REACH = 0.0045
LOBE_JITTER = 0.0002


def _pairs(a: Array, b: Array, low: float, high: float) -> int:
    return int((b.searchsorted(a + high) - b.searchsorted(a + low, "right")).sum())


def violations(a: Array, b: Array | None = None) -> tuple[int, float]:
    """The pairs that are too close within a train or across two, and how many chance would give."""
    orders = [(a, a)] if b is None else [(a, b), (b, a)]
    close = sum(_pairs(x, y, CENSORED, REFRACTORY) for x, y in orders)
    flank = sum(_pairs(x, y, *FLANK) for x, y in orders)
    return close, flank * (REFRACTORY - CENSORED) / (FLANK[1] - FLANK[0])


def independence(a: Array, b: Array) -> float:
    """The chance that one train, cut at random, has as many of its close pairs across the cut."""
    across, chance = violations(a, b)
    within, own_chance = np.add(violations(a), violations(b))
    share = (chance + 1) / (chance + own_chance + 2)
    if across <= OF_CHANCE * chance:  # matching moves one neuron's stray pairs across any cut
        return 1.0
    return float(bdtrc(across - 1, int(across + within), share))


def share_refractory_period(a: Array, b: Array) -> bool:
    """Whether two trains together have hardly any of the close pairs that two neurons would give."""
    chance = violations(a, b)[1]
    close = violations(np.sort(np.r_[a, b]))[0]
    return bool(chance >= TELLING_PAIRS and close <= EMPTY * chance)


def run_means(times: Array, values: Array) -> tuple[Array, Array]:
    """The mean of the values in each burst of two spikes or more, and for every spike that of its own."""
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > PAUSES[0])
    lengths = np.diff(firsts, append=len(times))
    means = (np.add.reduceat(values, firsts).T / lengths).T
    return means[lengths > 1], np.repeat(means, lengths, axis=0)


def burst_starts(times: Array) -> Array:
    return np.asarray(times[np.diff(times, prepend=-np.inf) > PAUSES[0]])


def take_turns(a: Array, b: Array) -> bool:
    """Whether two trains alternate far less than by chance: Wald and Wolfowitz's test of runs."""
    a, b = burst_starts(a), burst_starts(b)
    expected = 2 * len(a) * len(b) / (len(a) + len(b))
    error = expected / np.sqrt(len(a) + len(b))
    turns = 2 * len(np.unique(a.searchsorted(b)))
    return bool(turns < min(SEGREGATED * expected, expected - SURE_SDS * error))


def one_after_other(a: Array, b: Array) -> bool:
    """Whether one train comes mostly before the other, by Mann and Whitney's test."""
    later = abs(a.searchsorted(b).mean() / len(a) - 0.5)
    error = np.sqrt((1 / len(a) + 1 / len(b)) / 12)
    return bool(later > max(SEGREGATED / 2, SURE_SDS * error))


def without_pause(first: Array, second: Array) -> bool:
    """Whether the second train takes over soon, beside how long each lasts. Two responses do not."""
    # Quantiles, so that stray spikes bridge no pause
    early, late = np.quantile(first, [0.25, 0.75, 0.9]), np.quantile(second, [0.25, 0.75, 0.1])
    return bool(late[2] - early[2] < 2 * min(early[1] - early[0], late[1] - late[0]))


def only_follows(tired: Array, rested: Array) -> bool:
    """Whether the runs of one train start with the other, and both keep one refractory period."""
    close, chance = violations(tired, rested)
    if close > STRAY_PAIRS + STRAY_SHARE * chance:
        return False
    if locked_share(tired, rested, LOBE_JITTER) > LED:  # a late lobe, and no second spike
        return False
    for pause in PAUSES:
        firsts = np.flatnonzero(np.diff(tired, prepend=-np.inf) > pause)
        lengths = np.diff(firsts, append=len(tired))
        starts = tired[firsts[lengths >= np.quantile(np.repeat(lengths, lengths), STRAY_SHARE)]]
        # What chance gives shows at other times of the same stretch, which is kept or dropped whole.
        within = starts % STRETCH_SECONDS
        times = starts - within + (within + STRETCH_SECONDS * SHIFTS[:, None]) % STRETCH_SECONDS
        led, *by_chance = (rested.searchsorted(times) > rested.searchsorted(times - pause)).sum(
            axis=1
        )
        share = max(np.mean(by_chance), 1) / len(starts)
        if led > LED * len(starts) and bdtrc(led - 1, len(starts), share) < BY_CHANCE:
            return True
    return False


def locked_share(a: Array, b: Array, width: float) -> float:
    """The largest share of a's spikes that have one of b at the same short lag, within `width`."""
    after = b.searchsorted(a)
    padded = np.r_[-np.inf, b, np.inf]
    lags = np.sort(np.r_[padded[after] - a, padded[after + 1] - a])
    lags = lags[np.abs(lags) < LOBE_REACH]
    return float((lags.searchsorted(lags + width) - np.arange(len(lags))).max(initial=0) / len(a))
