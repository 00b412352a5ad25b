"""Refractory violations. Times are sorted, in seconds."""

import numpy as np

from spikegpd._types import Floats
from spikegpd.results import REFRACTORY
from spikegpd.sorting.matching import MATCHING
from spikegpd.sorting.model import MODEL
from spikegpd.sorting.quality._parameters import QUALITY


def violations(a: Floats, b: Floats | None = None) -> tuple[int, float]:
    """The pairs that are too close within a train or across two, and how many chance would give."""
    orders = [(a, a)] if b is None else [(a, b), (b, a)]
    near, far = QUALITY.chance_lags_s
    close = sum(_pairs(x, y, MATCHING.censored_s, REFRACTORY) for x, y in orders)
    flank = sum(_pairs(x, y, near, far) for x, y in orders)
    return close, flank * (REFRACTORY - MATCHING.censored_s) / (far - near)


def _pairs(a: Floats, b: Floats, low: float, high: float) -> int:
    return int((b.searchsorted(a + high) - b.searchsorted(a + low, "right")).sum())


def locked_share(a: Floats, b: Floats, width_s: float) -> float:
    """The largest share of a's spikes that have one of b at the same short lag, within a width."""
    after = b.searchsorted(a)
    padded = np.r_[-np.inf, b, np.inf]
    lags = np.sort(np.r_[padded[after] - a, padded[after + 1] - a])
    lags = lags[np.abs(lags) < MODEL.template_before_s + MODEL.template_after_s]
    return float((lags.searchsorted(lags + width_s) - np.arange(len(lags))).max(initial=0) / len(a))
