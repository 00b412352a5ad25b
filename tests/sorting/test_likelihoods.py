"""The loops of the model of a unit, against SciPy, direct sums and known laws."""

import itertools

import numpy as np
import pytest
from scipy import stats

from spikegpd.sorting.clustering._mean_loops import (
    DIFFUSE,
    RIDGE,
    fatigue_levels,
    fatigue_terms,
    fit_terms,
    smooth_walk,
    walk_likelihoods,
    walk_steps,
)
from spikegpd.sorting.clustering._mixture_loops import shared_covariance, squared_distances
from spikegpd.sorting.clustering._train_loops import best_epochs, train_likelihood


@pytest.mark.parametrize("seed", range(3))
def test_the_walk_is_the_gaussian_process_with_its_covariance(seed):
    rng = np.random.default_rng(seed)
    steps, weights = rng.exponential(0.3, 60), rng.uniform(0.2, 2, 60) * (rng.random(60) < 0.8)
    values, own, elapsed = rng.normal(size=(60, 1)).cumsum(axis=0), weights > 0, steps.cumsum()
    expected = []
    for diffusion in (0.0, 0.7):
        walk = DIFFUSE + diffusion * np.minimum.outer(elapsed, elapsed[own])
        covariance = walk[own] + np.diag(1 / weights[own])
        expected.append(stats.multivariate_normal(cov=covariance).logpdf(values[own, 0]))
    found = walk_likelihoods(values.T, weights, steps, np.array([[0.0, 0.7]]))[0]
    assert np.diff(found) == pytest.approx(np.diff(expected))
    path = smooth_walk(values.T, weights, steps, np.array([0.7])).T
    np.testing.assert_allclose(path, walk @ np.linalg.solve(covariance, values[own]), atol=1e-6)


@pytest.mark.parametrize("shape", [1, 4])
def test_the_likelihood_of_a_train_nears_that_of_its_true_law(shape):
    law = stats.gamma(shape, scale=0.1 / shape)
    intervals = law.rvs(5000, random_state=0)
    found = train_likelihood(intervals.cumsum(), np.ones(5000, bool), False)[0]
    # The hazard's steps cost up to a tenth of a nat. Taking a regular train for Poisson costs 0.36.
    assert -0.15 < (found - law.logpdf(intervals).sum()) / 5000 < 0


def test_a_train_refuses_a_spike_within_its_refractory_period():
    own = np.cumsum(0.02 + np.random.default_rng(0).exponential(0.05, 1000))
    times = np.sort(np.r_[own, own[500] + 0.004, own[np.diff(own).argmax()] + 0.1])
    too_soon, in_a_pause = (
        train_likelihood(times, np.isin(times, own), True)[1][times == time][0]
        for time in (own[500] + 0.004, own[np.diff(own).argmax()] + 0.1)
    )
    assert too_soon < in_a_pause - 3


def test_fatigue_sums_the_units_own_earlier_spikes():
    rng = np.random.default_rng(0)
    times, own = np.sort(rng.uniform(0, 1, 80)), rng.random(80) < 0.5
    ages = times[:, None] - times[own]
    level = np.where(ages > 0, np.exp(-np.abs(ages) / 0.04), 0).sum(axis=1)
    decays = np.exp(-np.diff(times, prepend=0) / 0.04)
    found = fatigue_levels(decays[None], 1.0 * own, (0.0, 0.5))
    np.testing.assert_allclose(found, [level, level / (1 + level / 2)])


@pytest.mark.parametrize("seed", range(5))
def test_no_account_of_the_labels_is_cheaper_than_viterbis(seed):
    labels = np.random.default_rng(seed).integers(0, 2, 10)

    def cost(era):
        return 3.0 * np.count_nonzero(np.diff(era)) + 2.0 * np.sum(era != labels)

    found, era = best_epochs(labels, 3.0, 2.0)
    assert found == cost(era) == min(map(cost, itertools.product((0, 1), repeat=10)))


def test_the_terms_are_the_orthonormal_powers_of_a_ridge_regression():
    rng = np.random.default_rng(0)
    measures, (sizes, weights) = rng.uniform(0, 2, (4, 50)), rng.uniform(0.1, 2, (2, 50))
    roots = np.sqrt(weights)
    design = np.r_[np.c_[measures.T, np.ones(50)] * roots[:, None], RIDGE**0.5 * np.eye(4, 5)]
    fatigue = np.linalg.lstsq(design, np.r_[sizes * roots, np.zeros(4)])[0][:4] @ measures
    expected, triangle = np.linalg.qr(np.vander(fatigue, 3, increasing=True) * roots[:, None])
    expected *= np.sign(np.diag(triangle))
    found = fatigue_terms(measures, sizes, weights)
    np.testing.assert_allclose(found * roots, expected.T, atol=1e-7)


@pytest.mark.parametrize("degree", range(3))
def test_the_mean_has_the_degree_that_the_spikes_follow(degree):
    rng = np.random.default_rng(degree)
    fatigue, weights = rng.normal(size=400), rng.uniform(0.5, 1.5, 400)
    white = rng.normal(size=(3, 400)) + np.polyval(np.ones(degree + 1), fatigue)
    terms = fatigue_terms(fatigue[None], fatigue, weights)
    mean, kept, _ = fit_terms(white, np.zeros(white.shape), weights, terms, 8)
    fits = np.polyfit(fatigue, white.T, degree, w=np.sqrt(weights))
    assert kept == degree + 1
    np.testing.assert_allclose(mean, [np.polyval(fit, fatigue) for fit in fits.T], atol=1e-7)


def test_the_covariance_and_the_scales_recover_those_of_two_clouds():
    rng, truth = np.random.default_rng(0), np.array([[2.0, 0.6], [0.6, 1.0]])
    labels = (rng.random(20_000) < 0.3).astype(int)
    errors = rng.multivariate_normal([0, 0], truth, len(labels)).T * np.sqrt(1 + 3 * labels)
    errors, weights = np.array([errors, errors]), 1.0 * (labels == np.arange(2)[:, None])
    found = shared_covariance(errors, weights, np.array([1.0, 4.0]))
    np.testing.assert_allclose(found, truth, atol=0.05)
    white = np.linalg.inv(np.linalg.cholesky(truth)) @ errors
    distances, scales = squared_distances(white, weights, labels)
    np.testing.assert_allclose(scales, [1, 4], rtol=0.05)
    assert stats.kstest(distances[weights > 0], stats.chi2(2).cdf).statistic < 0.02


def test_a_unit_drifts_for_no_longer_than_a_pause_between_its_spikes():
    times, own = np.array([0.0, 1, 2, 7, 12, 13]), np.array([0, 1, 1, 0, 1, 0], bool)
    steps, unseen_share = walk_steps(times, own, 4.0)
    np.testing.assert_allclose(steps, [0, 1, 1, 2, 2, 1])
    assert unseen_share == pytest.approx(6 / 11)
