"""One battery for every law."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from spikegpd.stats import GEGPD, GGPD, TwoSidedGEGPD

LAWS = [
    GEGPD(2, 1, 5, 0.5),
    GEGPD(1, 1, 2.7, 0.3),
    GEGPD(0, 5, 11, 1.2),
    GEGPD(-0.0681, 0.6297, 1.0301, 0.5398),
    GGPD(3, 2, 4.0443),
    TwoSidedGEGPD(GEGPD(0.1, 1, 3, 0.3), GEGPD(-0.1, 0.7, 2, 0.6), mode=2),
]
pytestmark = pytest.mark.parametrize("law", LAWS, ids=repr)


def test_density_integrates_to_the_cdf_and_to_one(law):
    edges = [-np.inf, *law.ppf([0.01, 0.2, 0.5, 0.8, 0.95, 0.99]), np.inf]
    masses = [integrate.quad(law.pdf, a, b)[0] for a, b in itertools.pairwise(edges)]
    np.testing.assert_allclose(np.cumsum(masses), law.cdf(edges[1:]), atol=1e-5)


def test_quantiles_invert_far_into_both_tails(law):
    q = np.geomspace(1e-200, 0.999, 400)
    np.testing.assert_allclose(law.sf(law.isf(q)), q, rtol=1e-7)
    np.testing.assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-7)
    x = law.ppf(np.linspace(0.001, 0.999, 200))
    np.testing.assert_allclose(law.cdf(x) + law.sf(x), 1, atol=1e-12)


def test_samples_are_seeded_and_follow_the_law(law):
    sample = law.rvs(20_000, random_state=np.random.default_rng(1))
    assert stats.kstest(sample, law.cdf).pvalue > 0.01
    np.testing.assert_array_equal(sample, law.rvs(size=20_000, random_state=1))


def test_shapes_and_limits_are_scipys(law):
    assert law.pdf(np.zeros((2, 3))).shape == law.rvs((2, 3)).shape == (2, 3)
    assert isinstance(law.cdf(1), float)
    assert law.ppf([0, 1]).tolist() == law.isf([1, 0]).tolist() == [-np.inf, np.inf]
    assert law.cdf([-np.inf, np.inf]).tolist() == law.sf([np.inf, -np.inf]).tolist() == [0, 1]
    assert law.pdf([-np.inf, np.inf]).tolist() == [0, 0]
    assert np.isnan([law.ppf(1.1), law.isf(-0.1), law.cdf(np.nan), law.pdf(np.nan)]).all()
