"""The likelihood of a cluster's spikes as one unit, or as two.

A unit's features follow Student's t distribution around a mean that drifts as a random walk (Shan,
Lubenov and Siapas 2017) and changes with fatigue. Its intervals follow a hazard that depends on the
time since its last spike, and on its recent rate. Two units share one covariance, so that only a
difference between their means can part them.
"""

from typing import NamedTuple

import numpy as np

from spikegpd._types import Bools, Floats, Ints
from spikegpd.sorting.clustering._features import Features
from spikegpd.sorting.clustering._loops import train_likelihood
from spikegpd.sorting.clustering._moving_mean import MovingMean, fatigue_measures, fit_mean
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.model import MODEL

#: The fit has settled after this many rounds with the same labels.
ROUNDS = 3


class Mixture(NamedTuple):
    labels: Ints  # each spike's unit, 0 or 1
    means: list[MovingMean]  # of each unit
    #: Spikes x features: each spike less its unit's mean
    residuals: Floats
    #: Each spike's weight in the fit, which is small for an outlier
    weights: Floats
    #: Log-likelihoods. That of the waveforms includes the penalties for drift and fatigue.
    of_waveforms: float
    of_trains: float

    @property
    def outliers(self) -> Bools:
        return np.asarray(self.weights < CLUSTERING.outlier_weight * np.median(self.weights))


def fit_one(features: Features) -> Mixture:
    return _fit(features, np.zeros(len(features.times), int), ROUNDS, relabel=False)


def fit_two(features: Features, second: Bools, *, relabel: bool) -> Mixture:
    """From a first guess at the second unit's spikes.

    With `relabel`, each round moves each spike to its likelier unit, unless that empties one.
    """
    return _fit(features, second.astype(int), CLUSTERING.n_refits, relabel=relabel)


def _fit(features: Features, labels: Ints, max_rounds: int, *, relabel: bool) -> Mixture:
    """By classification expectation-maximisation (Celeux and Govaert 1992)."""
    values, times = features.values, features.times
    (count, dimensions), freedom = values.shape, CLUSTERING.tail_freedom
    units, spikes = range(labels.max() + 1), np.arange(count)

    centres = np.array([np.median(values[labels == u], axis=0) for u in units])
    distances = np.square(values - centres[labels]).sum(axis=1)
    distances *= dimensions / (np.median(distances) + 1e-9)
    weights = (freedom + dimensions) / (freedom + distances)
    axes: Floats = np.eye(dimensions)
    variances: Floats = np.ones(dimensions)
    means: list[MovingMean] = []
    moved = True
    for done in range(1, max_rounds + 1):
        if moved:
            fatigues = [fatigue_measures(times, labels == u) for u in units]
            trains = [train_likelihood(times, labels == u, len(units) > 1) for u in units]
        earlier = [mean.drift for mean in means] or [np.zeros(values.shape) for _ in units]
        root = axes * np.sqrt(variances)
        means = [
            fit_mean(features, weights * (labels == u), root, fatigues[u], earlier[u])
            for u in units
        ]
        errors = values - np.array([mean.at_spikes for mean in means])
        residuals = errors[labels, spikes]
        variances, axes = _covariance(features, residuals, weights)

        white = errors @ (axes / np.sqrt(variances))
        distances = np.einsum("usf,usf->us", white, white)
        densities = -(freedom + dimensions) / 2 * np.log1p(distances / freedom)
        densities -= np.log(variances).sum() / 2
        odds = densities + [timing for _, timing in trains] if len(units) > 1 else densities
        likeliest = odds.argmax(axis=0)
        moved = relabel and done < max_rounds and bool((likeliest != labels).any())
        if moved and np.bincount(likeliest, minlength=2).min() < MODEL.min_spikes:
            moved, max_rounds = False, done
        labels = likeliest if moved else labels
        weights = (freedom + dimensions) / (freedom + distances[labels, spikes])
        if not moved and done >= min(ROUNDS, max_rounds):
            break

    # A spike between two units could be either's, which adds to the likelihood.
    either = np.logaddexp.reduce(odds, axis=0) - odds.max(axis=0)
    of_waveforms = densities[labels, spikes].sum() + either.sum() - sum(m.penalty for m in means)
    of_trains = sum(likelihood for likelihood, _ in trains)
    return Mixture(labels, means, residuals, weights, of_waveforms, of_trains)


def _covariance(features: Features, residuals: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The principal variances and axes of the residuals, within what one neuron can have."""
    # The variance of few spikes is overestimated by the choice of features, and again by the fit.
    own_sd = np.full(len(features.size), CLUSTERING.max_shape_sd)
    own_sd[0] = CLUSTERING.max_amplitude_sd
    most = (
        CLUSTERING.max_noise_variance * features.noise_variance**1.5 + (own_sd * features.size) ** 2
    )
    scaled = residuals / np.sqrt(most)
    variances, axes = np.linalg.eigh((scaled.T * weights) @ scaled / weights.sum())
    axes *= np.sqrt(most)[:, None]
    variances, axes = np.linalg.eigh(axes * variances.clip(max=1) @ axes.T)
    return variances.clip(min=1), axes
