"""A unit's mean in feature space, as it changes with fatigue and drifts over time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from spikegpd._support.types import Bools, Floats
from spikegpd.sorting.clustering._features import Features
from spikegpd.sorting.clustering._mean_loops import (
    fatigue_levels,
    fatigue_terms,
    fit_terms,
    smooth_walk,
    walk_likelihoods,
    walk_steps,
)
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.model import MODEL


class Firing(NamedTuple):
    """What a unit's spike times imply for its mean, at each of the cluster's spikes."""

    #: Measures x spikes: the fatigue from the unit's earlier spikes, on several time scales
    fatigues: Floats
    #: The seconds for which the mean may have drifted since the previous spike
    steps_s: Floats
    #: The share of the unit's time that lies in pauses, where no spike would show a drift
    unseen_share: float


class MovingMean(NamedTuple):
    #: Whitened features x spikes: the mean at each spike, whether the unit's own or not
    at_spikes: Floats
    #: The part of that mean which is drift. It is 0 for the features that do not drift.
    drift: Floats
    #: Terms x spikes: the regressors that were kept, a constant and up to two powers of the fatigue
    terms: Floats
    #: The penalty in nats for the freedom to follow motion, fatigue and drift
    penalty: float


def firing_of(features: Features, own: Bools, shares: Floats) -> Firing:
    """A unit's fatigue and time steps. `shares` are the probabilities that spikes are its own.

    A pause is an interval longer than the median time in which the unit fires `MODEL.min_spikes`
    spikes.
    """
    fatigues = fatigue_levels(features.decays, shares, CLUSTERING.depletions)
    train = features.times[own]
    lag = min(MODEL.min_spikes, len(train) - 1)
    spans = np.sort(train[lag:] - train[: len(train) - lag])
    return Firing(fatigues, *walk_steps(features.times, own, spans[len(spans) // 2]))


def fit_mean(
    white: Floats,
    sizes: Floats,
    features: Features,
    weights: Floats,
    firing: Firing,
    earlier_drift: Floats,
) -> MovingMean:
    """Fit a unit's mean as the sum of the effects of tissue motion, fatigue and drift.

    `white` is whitened features x spikes, and `sizes` has the mean waveform's norm on each
    feature's scale.
    """
    motion_term, for_motion = _motion_term(white, sizes, features.curves, weights)
    white = white - motion_term
    terms = fatigue_terms(firing.fatigues, white[0] - earlier_drift[0], weights)
    tired, kept, for_fatigue = fit_terms(white, earlier_drift, weights, terms, len(firing.fatigues))
    diffusions = np.square(sizes[:, None] * features.drift_speeds)
    drift, for_drift = _drift(white - tired, diffusions, weights, firing)
    penalty = for_motion + for_fatigue + for_drift
    return MovingMean(motion_term + tired + drift, drift, terms[:kept], penalty)


def orthogonal_curves(curves: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The functions' weighted means, and their principal axes and sums of squares about those."""
    means = curves @ weights / (weights.sum() + 1e-12)
    centred = curves - means[:, None]
    squares, axes, _ = dsyev((centred * weights) @ centred.T)
    return means, axes, squares.clip(1e-9)


def _motion_term(
    white: Floats, sizes: Floats, curves: Floats, weights: Floats
) -> tuple[Floats | float, float]:
    """The change that the tissue's displacement explains, and its penalty.

    It is a regression with a Gaussian prior, whose SD each feature chooses by marginal likelihood.
    """
    if not len(curves):
        return 0.0, 0.0
    means, axes, squares = orthogonal_curves(curves, weights)
    functions = axes.T @ (curves - means[:, None])
    products = (white * weights) @ functions.T  # features x functions
    priors = np.square(np.multiply.outer((0, *CLUSTERING.kriging_errors), sizes))[:, :, None]
    posteriors = priors / (1 + priors * squares)
    gains = (np.square(products) * posteriors - np.log1p(priors * squares)).sum(axis=2) / 2
    slopes = products * posteriors[gains.argmax(axis=0), np.arange(len(white))]
    explained = np.vdot(slopes, products - slopes * squares / 2)
    return slopes @ functions, float(explained - gains.max(axis=0).sum())


def _drift(
    white: Floats, diffusions: Floats, weights: Floats, firing: Firing
) -> tuple[Floats, float]:
    """The change that a random walk explains, and its penalty.

    Each feature takes the speed with the highest marginal likelihood, which a Kalman filter gives.
    """
    likelihoods = walk_likelihoods(white, weights, firing.steps_s, diffusions)
    gains = likelihoods.max(axis=1) - likelihoods[:, 0] - CLUSTERING.drift_penalty
    moving = gains > 0
    gain = gains @ moving - CLUSTERING.unseen_drift_penalty * firing.unseen_share
    path = np.zeros(white.shape)
    if gain <= 0:
        return path, 0.0
    chosen = diffusions[moving, likelihoods[moving].argmax(axis=1)]
    path[moving] = smooth_walk(white[moving], weights, firing.steps_s, chosen)
    explained = np.vdot(path * weights, white - path / 2)
    return path, float(explained - gain)
