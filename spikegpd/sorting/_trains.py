"""What refractory periods say about spike trains. Times are sorted, in seconds."""

import numpy as np

from spikegpd._types import Array
from spikegpd.results import REFRACTORY

#: Closer spikes of one unit are never matched, and so cannot show a refractory violation.
CENSORED = 0.001
_FLANK = (0.01, 0.1)


def _pairs(a: Array, b: Array, low: float, high: float) -> int:
    return int((b.searchsorted(a + high) - b.searchsorted(a + low, "right")).sum())


def violations(a: Array, b: Array | None = None) -> tuple[int, float]:
    """The pairs that are too close within a train or across two, and how many chance would give.

    Chance is read from the pairs 10 to 100 ms apart, and so allows for responses and bursts.
    """
    orders = [(a, a)] if b is None else [(a, b), (b, a)]
    close = sum(_pairs(x, y, CENSORED, REFRACTORY) for x, y in orders)
    flank = sum(_pairs(x, y, *_FLANK) for x, y in orders)
    return close, flank * (REFRACTORY - CENSORED) / (_FLANK[1] - _FLANK[0])


def locked_share(a: Array, b: Array, reach: float = 0.004, width: float = 0.0006) -> float:
    """The largest share of a's spikes that have one of b at about the same lag."""
    if not len(a) or not len(b):
        return 0.0
    after = b.searchsorted(a)
    lags = np.sort(
        np.r_[
            b[(after - 1).clip(0)][after > 0] - a[after > 0],
            b[after[after < len(b)]] - a[after < len(b)],
        ]
    )
    lags = lags[np.abs(lags) < reach]
    return float((lags.searchsorted(lags + width) - np.arange(len(lags))).max(initial=0) / len(a))
