"""The one criterion for splits and merges: the penalised likelihood of two units against one."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from spikegpd._support.types import Bools, Ints
from spikegpd.sorting.clustering._cluster import Cloud
from spikegpd.sorting.clustering._mixture import SETTLING_ROUNDS, Mixture, refits
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.clustering._train_loops import best_epochs


class Comparison(NamedTuple):
    #: The penalised log-likelihood ratio in nats. Over 0 the spikes are two units, and under 0 they
    #: are one.
    gain: float
    labels: Ints

    @property
    def probability(self) -> float:
        """The probability that a run on nearly the same signal finds two units."""
        return float(ndtr(self.gain / (CLUSTERING.criterion_sd * np.sqrt(len(self.labels)))))


class Epochs(NamedTuple):
    cost: float  # nats
    epoch: Ints  # the unit that is active at each spike


def compare(cluster: Cloud, second: Bools, *, relabel: bool) -> Comparison:
    """Compare two units with one, starting from a guess at the second unit's spikes."""
    best = _best_round(cluster, second.astype(int), relabel)
    if (epochs := as_epochs(best.labels)) and (epochs.epoch != best.labels).any():
        without_strays = _best_round(cluster, epochs.epoch, relabel=False)
        best = max(best, without_strays, key=lambda each: each.gain)
    return best


def _best_round(cluster: Cloud, labels: Ints, relabel: bool) -> Comparison:
    """Fit two units by expectation-maximisation, and return the best round's comparison.

    The fit continues while it gains over a nat a round, and at that pace would reach a positive
    gain within the rounds that are left.
    """
    tried: list[Comparison] = []
    for two in refits(cluster.features, labels, relabel=relabel):
        tried.append(_compared(cluster.fit, two))
        if len(tried) >= SETTLING_ROUNDS:
            pace, left = tried[-1].gain - tried[-2].gain, CLUSTERING.max_rounds - len(tried)
            if pace * left <= max(left, -tried[-1].gain):
                break
    return max(tried, key=lambda each: each.gain)


def _compared(one: Mixture, two: Mixture) -> Comparison:
    """The gain of two units over one: the better fit of the waveforms, less the labels' cost.

    The cost is the lowest under three models: the labels follow from the two spike trains, or they
    are drawn at random, or one unit takes over from the other.
    """
    at_random = _at_random(two.labels)
    excess = one.of_trains - two.of_trains - at_random
    excess -= np.clip(excess, 0, CLUSTERING.shared_rate_allowance * at_random)
    excess *= CLUSTERING.timing_weight
    epochs = as_epochs(two.labels)

    by_trains = two.of_waveforms + two.of_other_labels - at_random - excess
    by_chance = two.of_mixture - CLUSTERING.halving_share * at_random
    by_chance -= max(excess, 0)  # the spike times may still favour one unit
    by_turns = two.of_waveforms - epochs.cost if epochs else -np.inf
    gain = max(by_trains, by_chance, by_turns) - one.of_waveforms - CLUSTERING.unit_penalty
    return Comparison(gain, two.labels)


def as_epochs(labels: Ints) -> Epochs | None:
    """Labels 0 and 1 as alternating epochs, or None unless each is rare in the other's epochs."""
    cost, epoch = best_epochs(labels, CLUSTERING.unit_penalty, CLUSTERING.stray_penalty)
    strays = np.sum(epoch != labels) / np.bincount(labels).min()
    return Epochs(cost, epoch) if strays < CLUSTERING.max_stray_share else None


def _at_random(labels: Ints) -> float:
    """The negative log-likelihood of the labels, in nats, if they are drawn independently."""
    counts = np.bincount(labels)
    return -float(counts @ np.log(counts / counts.sum()))
