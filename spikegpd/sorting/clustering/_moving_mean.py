"""A unit's mean in feature space, as it changes with fatigue and drifts over time."""

from typing import NamedTuple

import numpy as np

from spikegpd._types import Bools, Floats
from spikegpd.sorting.clustering._features import Features, principal_axes
from spikegpd.sorting.clustering._loops import fatigue_levels, smooth_walk, walk_likelihoods
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.model import MODEL

#: Drift is sought along this many directions, which come from the means of that many stretches.
DRIFT_AXES = 4
DRIFT_STRETCHES = 8


class MovingMean(NamedTuple):
    #: Spikes x features: the mean at the time of each spike, whether the unit's own or not
    at_spikes: Floats
    #: The part of that which is drift
    drift: Floats
    #: Spikes x terms: the time courses of the fatigue and of the drift. Either may have none.
    fatigue_terms: Floats
    drift_terms: Floats
    #: What their freedom costs, in nats
    penalty: float


def fatigue_measures(times: Floats, own: Bools) -> Floats:
    """Spikes x measures: how much the unit's earlier spikes have tired it, on several time scales."""
    return fatigue_levels(times, own, np.array(MODEL.recovery_s), np.array(CLUSTERING.depletions))


def fit_mean(
    features: Features, weights: Floats, root: Floats, fatigues: Floats, earlier_drift: Floats
) -> MovingMean:
    """`weights` are 0 for the spikes of other units. The covariance is `root @ root.T`."""
    whitening = root / np.square(root).sum(axis=0)
    mean = weights @ features.values / weights.sum()
    centred = features.values - mean
    tired, fatigue_terms, for_fatigue = _fatigue(
        centred - earlier_drift, weights, whitening, fatigues
    )
    drift, drift_terms, for_drift = _drift(features, (centred - tired) @ whitening, weights, root)
    return MovingMean(
        mean + tired + drift, drift, fatigue_terms, drift_terms, for_fatigue + for_drift
    )


def _fatigue(
    centred: Floats, weights: Floats, whitening: Floats, fatigues: Floats
) -> tuple[Floats, Floats, float]:
    """The change that fatigue explains, its terms, and their penalty by Akaike's criterion.

    Fatigue is the combination of the measures that best predicts a spike's size. The features
    follow it along a line, or along a parabola where a spike widens as it shrinks.
    """
    fatigues = fatigues - weights @ fatigues / weights.sum()
    weighted = fatigues.T * weights
    ridge = np.eye(len(weighted)) / 20
    linear = fatigues @ np.linalg.solve(weighted @ fatigues + ridge, weighted @ centred[:, 0])
    square = linear**2 - weights @ linear**2 / weights.sum()
    square -= linear * ((weights * square) @ linear / (weights @ linear**2 + 1e-12))
    terms = np.column_stack([linear, square])

    power = weights @ np.square(terms) + 1e-12
    slopes = (terms.T * weights) @ centred / power[:, None]
    gains = power * np.square(slopes @ whitening).sum(axis=1) / 2
    penalties = centred.shape[1] + np.array([len(weighted), 0])
    kept = np.logical_and.accumulate(gains > penalties)
    return terms[:, kept] @ slopes[kept], terms[:, kept], float(penalties[kept].sum())


def _drift(
    features: Features, white: Floats, weights: Floats, root: Floats
) -> tuple[Floats, Floats, float]:
    """The change that a random walk explains, its terms, and their penalty.

    Each direction takes the speed with the highest marginal likelihood, which a Kalman filter gives.
    """
    own = np.flatnonzero(weights)
    intervals = np.diff(features.times[own]) + 1e-9
    seen = np.minimum(intervals, CLUSTERING.max_pause_s)
    steps = np.diff(features.times, prepend=features.times[0])
    steps[own[0] + 1 : own[-1] + 1] *= np.repeat(seen / intervals, np.diff(own))

    starts = own[np.arange(DRIFT_STRETCHES) * len(own) // DRIFT_STRETCHES]
    stretches = np.add.reduceat(white * weights[:, None], starts)
    axes = principal_axes(stretches.T @ stretches, DRIFT_AXES)
    along, directions = white @ axes, axes.T @ root.T
    relative_variance = np.square(directions / features.size).sum(axis=1)
    diffusions = np.square([0, *CLUSTERING.drift_speeds]) / relative_variance[:, None]
    likelihoods = walk_likelihoods(along, weights, steps, diffusions)

    gains = likelihoods.max(axis=1) - likelihoods[:, 0] - CLUSTERING.drift_penalty
    moving = gains > 0
    gain = gains[moving].sum() - CLUSTERING.unseen_drift_penalty * (
        1 - seen.sum() / intervals.sum()
    )
    if gain <= 0:
        return np.zeros(white.shape), along[:, :0], 0.0
    along = np.ascontiguousarray(along[:, moving])
    path = smooth_walk(
        along, weights, steps, diffusions[moving, likelihoods[moving].argmax(axis=1)]
    )
    explained = (weights @ (np.square(along) - np.square(along - path))).sum() / 2
    return path @ directions[moving], path, float(explained - gain)
