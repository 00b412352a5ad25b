"""The likelihood of a cluster's spikes as one unit, or as two.

A unit's features follow Student's t distribution around a mean that drifts as a random walk (Shan,
Lubenov and Siapas 2017) and changes with fatigue. Its intervals follow a hazard that depends on the
time since its last spike, and on its recent rate. Two units share one covariance, but the rarer may
have a multiple of it, as a mixture of several neurons has.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from spikegpd._support.types import Bools, Floats, Ints
from spikegpd.sorting.clustering._features import Features
from spikegpd.sorting.clustering._mixture_loops import shared_covariance, squared_distances
from spikegpd.sorting.clustering._moving_mean import MovingMean, firing_of, fit_mean
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.clustering._train_loops import train_likelihood
from spikegpd.sorting.model import MODEL

#: The rounds in which the means, the covariance and the weights roughly converge
SETTLING_ROUNDS = 3


class Mixture(NamedTuple):
    labels: Ints  # each spike's unit, 0 or 1
    means: list[MovingMean]  # of each unit
    #: Units x features x spikes: each spike's residual from each unit's mean
    errors: Floats
    #: Units x spikes: each spike's weight under each unit's t distribution, which is small for an
    #: outlier
    weights: Floats
    #: The log-likelihood of the waveforms with these labels, less the penalties for drift and
    #: fatigue
    of_waveforms: float
    #: The log-likelihood gained by summing over each spike's possible units, not just the likeliest
    of_other_labels: float
    #: The penalised log-likelihood of the waveforms if each spike's unit is drawn at random
    of_mixture: float
    #: The log-likelihood of the spike trains
    of_trains: float


def fit_one(features: Features) -> Mixture:
    """Fit one unit to convergence, so that two units cannot win merely by more iterations."""
    fits = refits(features, np.zeros(len(features.times), int), relabel=False)
    return next(itertools.islice(fits, 2 * SETTLING_ROUNDS - 1, None))


def refits(features: Features, labels: Ints, *, relabel: bool) -> Iterator[Mixture]:
    """Yield the fit after each round of expectation-maximisation, from initial labels.

    With `relabel`, spikes move to their likelier unit, and the rounds end if that leaves a unit too
    few spikes.
    """
    values, times = features.values, features.times
    (dimensions, count), freedom = values.shape, CLUSTERING.tail_freedom
    units = np.arange(labels.max() + 1)[:, None]
    shares: Floats = 1.0 * (labels == units)
    weights = _first_weights(values, labels)
    root = whitening = np.eye(dimensions)
    scales: Floats = np.ones(len(units))
    drifts: list[Floats] = [np.zeros(values.shape) for _ in units]
    for done in itertools.count():
        owns, weights = labels == units, weights * shares
        if relabel or not done:
            firings = [firing_of(features, *unit) for unit in zip(owns, shares, strict=True)]
            trains, priors = _timing(times, owns)

        white = whitening @ values
        sizes = 1 / np.sqrt(np.square(root / features.size).sum(axis=1))
        means = [
            fit_mean(white, sizes, features, *unit)
            for unit in zip(weights / scales[:, None], firings, drifts, strict=True)
        ]
        drifts = [mean.drift for mean in means]
        errors = values - root @ np.array([mean.at_spikes for mean in means])
        variances, axes = _within_limits(shared_covariance(errors, weights, scales), features)
        root, whitening = axes * np.sqrt(variances) @ axes.T, axes / np.sqrt(variances) @ axes.T

        distances, scales = squared_distances(whitening @ errors, weights, labels)
        weights = (freedom + dimensions) / (freedom + distances)
        log_volumes = np.log(variances.prod() * scales**dimensions)[:, None] / 2
        # Log-densities, up to a constant
        densities = (freedom + dimensions) / 2 * np.log(weights) - log_volumes

        odds = densities + priors
        odds = np.exp(odds - odds.max(axis=0))
        all_odds = odds.sum(axis=0)
        penalty = sum(mean.penalty for mean in means)
        yield Mixture(
            labels,
            means,
            errors,
            weights,
            of_waveforms=np.vdot(densities, owns) - penalty,
            of_other_labels=np.log(all_odds).sum(),
            of_mixture=np.log(shares.sum(axis=1) / count @ np.exp(densities)).sum() - penalty,
            of_trains=trains,
        )

        if relabel:
            # Relabel alternate spikes only, or neighbours in a burst would swap labels for ever.
            labels, half = labels.copy(), slice(done % 2, None, 2)
            labels[half] = odds[1, half] > odds[0, half]
            shares = odds / all_odds
            if not MODEL.min_spikes <= np.count_nonzero(labels) <= count - MODEL.min_spikes:
                return


def _first_weights(values: Floats, labels: Ints) -> Floats:
    """Initial weights, from each spike's distance to its unit's median.

    They keep collisions from biasing the means.
    """
    centres = np.array([_median(values[:, labels == unit]) for unit in range(labels.max() + 1)])
    distances = np.square(values - centres.T[:, labels]).sum(axis=0)
    distances *= len(values) / (_median(distances) + 1e-9)
    return np.asarray(
        (CLUSTERING.tail_freedom + len(values)) / (CLUSTERING.tail_freedom + distances)
    )


def _median(values: Floats) -> Floats:
    """The upper median along the last axis. On small arrays it is much faster than NumPy's."""
    return np.sort(values)[..., values.shape[-1] // 2]


def _timing(times: Floats, owns: Bools) -> tuple[float, Floats]:
    """The log-likelihood of the units' trains, and each unit's prior log-odds at each spike."""
    trains, odds = zip(*(train_likelihood(times, own, len(owns) > 1) for own in owns), strict=True)
    at_random, weight = np.log(owns.sum(axis=1, keepdims=True)), CLUSTERING.timing_weight
    return sum(trains), weight * np.array(odds) + (1 - weight) * at_random


def _within_limits(covariance: Floats, features: Features) -> tuple[Floats, Floats]:
    """The covariance's eigenvalues and eigenvectors, clipped to the range of one neuron."""
    most_sd = features.most_sd[:, None]
    variances, axes, _ = dsyev(covariance / most_sd / most_sd.T)
    axes *= most_sd
    variances, axes, _ = dsyev(axes * np.minimum(variances, 1) @ axes.T)
    return np.maximum(variances, 1), axes
