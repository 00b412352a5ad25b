"""The evidence for and against two sets of spikes coming from one neuron."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from spikegpd._support.types import Array
from spikegpd.sorting.clustering import handover
from spikegpd.sorting.model import MODEL, Mean, best_shifts
from spikegpd.sorting.quality._intervals import violations
from spikegpd.sorting.quality._parameters import QUALITY

#: Collisions explain this many close pairs across two trains.
STRAY_PAIRS = 2
#: A detected side lobe follows or precedes its spike at a lag that is constant to within this.
LOBE_JITTER_S = 0.0002
#: The chance level is measured on a train shifted by these lags.
SHUFFLE_LAGS_S = (-0.63, -0.37, 0.45, 0.55)


class Evidence(NamedTuple):
    #: The cosine between the mean waveforms, at the best shift
    similarity: float
    #: The pairs of spikes, one from each set, within a refractory period, and the number expected
    #: of two independent neurons
    close_pairs: int
    by_chance: float
    #: What speaks for one neuron, in words; or "" if nothing does, or the close pairs refute it
    reason: str


def similarity(a: Mean, b: Mean) -> float:
    norms = float(np.linalg.norm(a.waveform) * np.linalg.norm(b.waveform))
    product = best_shifts(b.on(a.channels)[None], a.waveform, a.before // 2)[1][0]
    return min(float(product) / norms, 1.0) if norms else 0.0


def merge_evidence(a: Mean, b: Mean, a_times: Array, b_times: Array) -> Evidence:
    """The evidence that two units are one neuron. Their times are sorted, in seconds."""
    cosine = similarity(a, b)
    close, chance = violations(a_times, b_times)
    reasons = []
    if cosine >= QUALITY.min_cosine and not _too_close(a_times, b_times):
        reasons += ["they have one shape"] * (cosine >= QUALITY.same_shape_cosine)
        larger_first = np.linalg.norm(a.waveform) > np.linalg.norm(b.waveform)
        reasons += timing_ties(*((a_times, b_times) if larger_first else (b_times, a_times)))
    reason = ", and ".join(reasons).capitalize() + "." * bool(reasons)
    return Evidence(cosine, close, chance, reason)


def could_be_one(cosine: float, sizes: Array) -> bool:
    """Whether a burst or a jump could turn one of two waveforms into the other."""
    return bool(
        cosine >= QUALITY.min_cosine and sizes.min() >= QUALITY.min_size_share * sizes.max()
    )


def timing_ties(larger: Array, smaller: Array) -> list[str]:
    """The signs in two trains' timing that they are one neuron's, as a list of phrases.

    `larger` and `smaller` are the spike times of the larger and of the smaller waveform.
    """
    if min(len(larger), len(smaller)) < MODEL.min_spikes or _too_close(larger, smaller):
        return []
    tests = {
        "they keep one refractory period": _share_refractory_period(larger, smaller),
        "the smaller follows the larger, as in a burst": _only_follows(smaller, larger),
        "one takes over from the other": _in_turn(larger, smaller),
    }
    return [words for words, holds in tests.items() if holds]


def _too_close(a: Array, b: Array) -> bool:
    close, chance = violations(a, b)
    return close > STRAY_PAIRS + QUALITY.max_violation_share * chance


def _in_turn(a: Array, b: Array) -> bool:
    turn = handover(a, b) or handover(b, a)
    return bool(turn and turn[1] > 0)


def _share_refractory_period(a: Array, b: Array) -> bool:
    """Whether the pooled train has hardly any of the violations that two neurons would give."""
    chance = violations(a, b)[1]
    close = violations(np.sort(np.r_[a, b]))[0]
    return bool(chance >= 6 and close <= chance / 10)


def _only_follows(tired: Array, rested: Array) -> bool:
    """Whether most runs of spikes in `tired` start just after a spike of `rested`."""
    if _locked_share(tired, rested) > QUALITY.led_share:
        return False  # a fixed lag shows a late lobe of the same spike
    for pause in QUALITY.run_pauses_s:
        firsts = np.flatnonzero(np.diff(tired, prepend=-np.inf) > pause)
        lengths = np.diff(firsts, append=len(tired))
        starts = tired[firsts[lengths >= np.quantile(np.repeat(lengths, lengths), 1 / 4)]]
        times = np.add.outer([0, *SHUFFLE_LAGS_S], starts)
        led, *shuffled = (rested.searchsorted(times) > rested.searchsorted(times - pause)).sum(1)
        by_chance = bdtrc(led - 1, len(starts), max(np.mean(shuffled), 1) / len(starts))
        if led > QUALITY.led_share * len(starts) and by_chance < QUALITY.significance:
            return True
    return False


def _locked_share(a: Array, b: Array) -> float:
    """The largest share of a's spikes that have one of b at the same short lag."""
    after = b.searchsorted(a)
    padded = np.r_[-np.inf, b, np.inf]
    lags = np.sort(np.r_[padded[after] - a, padded[after + 1] - a])
    lags = lags[np.abs(lags) < MODEL.template_before_s + MODEL.template_after_s]
    return float(
        (lags.searchsorted(lags + LOBE_JITTER_S) - np.arange(len(lags))).max(initial=0) / len(a)
    )
