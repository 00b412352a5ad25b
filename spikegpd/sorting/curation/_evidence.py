"""What speaks for two sets of spikes being one neuron's, and what against."""

from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._interpolate import best_shifts
from spikegpd.sorting._mean import Mean
from spikegpd.sorting._template import MIN_SPIKES
from spikegpd.sorting._trains import (
    OF_CHANCE,
    STRAY_PAIRS,
    only_follows,
    share_refractory_period,
    violations,
)

#: Mean waveforms with this cosine have one shape. Those of neighbouring neurons on a tetrode
#: reach 0.9.
ALIKE = 0.95
#: A burst or a jump of the electrode leaves a neuron this much like itself.
AKIN = 0.7
#: Trains that come in turn may each have this share of strays in the other's time.
STRAYS = 0.05


class Evidence(NamedTuple):
    #: The cosine between the mean waveforms, at the best shift
    similarity: float
    #: Pairs of spikes, one from each set, within a refractory period, and what two neurons would give
    close_pairs: int
    by_chance: float
    #: What speaks for one neuron, in words; or "" if nothing does, or the close pairs refute it
    reason: str


def similarity(a: Mean, b: Mean) -> float:
    norms = float(np.linalg.norm(a.waveform) * np.linalg.norm(b.waveform))
    product = best_shifts(b.on(a.channels)[None], a.waveform, a.before // 2)[1][0]
    return min(float(product) / norms, 1.0) if norms else 0.0


def weigh(a: Mean, b: Mean, a_times: Array, b_times: Array) -> Evidence:
    """Times are sorted, in seconds."""
    cosine = similarity(a, b)
    close, chance = violations(a_times, b_times)
    reasons = []
    if cosine >= AKIN and close <= STRAY_PAIRS + OF_CHANCE * chance:
        reasons += ["they have one shape"] * (cosine >= ALIKE)
        if min(len(a_times), len(b_times)) >= MIN_SPIKES:
            larger_first = np.linalg.norm(a.waveform) > np.linalg.norm(b.waveform)
            reasons += _timing(*((a_times, b_times) if larger_first else (b_times, a_times)))
    reason = ", and ".join(reasons).capitalize() + "." * bool(reasons)
    return Evidence(cosine, close, chance, reason)


def _timing(larger: Array, smaller: Array) -> list[str]:
    tests = {
        "they keep one refractory period": share_refractory_period(larger, smaller),
        "the smaller follows the larger, as in a burst": only_follows(smaller, larger),
        "one takes over from the other": _in_turn(larger, smaller),
    }
    return [words for words, holds in tests.items() if holds]


def _in_turn(a: Array, b: Array) -> bool:
    starts, stops = np.transpose([np.quantile(times, [STRAYS, 1 - STRAYS]) for times in (a, b)])
    return bool(stops.min() < starts.max())
