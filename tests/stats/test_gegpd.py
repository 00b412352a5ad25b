import numpy as np
import pytest
from scipy import stats

from spikegpd import GEGPD, SpikeGPDError

# From the paper's Monte-Carlo tables: theta, u1, and the quantile levels of u1 and u2 in percent
PRINTED = [
    ((2, 1, 5, 0.5), 2.6, 53.88, 85.34),
    ((1, 1, 12, 0.5), 1.25, 27.23, 92.81),
    ((1, 1, 2.7, 0.3), 2.6, 91.64, 92.58),
    ((1, 1, 12, 0.3), 1.36, 38.09, 98.28),
    ((2, 2, 5, 0.5), 4.4, 80.21, 84.64),
    ((2, 2, 20, 1), 2.4, 20.17, 76.56),
    ((0, 0.5, 1, 0.4), 0.875, 93.93, 95.63),
    ((0, 5, 11, 1.2), 4.16, 63.01, 81.17),
]


@pytest.mark.parametrize(("theta", "u1", "level1", "level2"), PRINTED)
def test_junctions_are_those_that_the_paper_prints(theta, u1, level1, level2):
    law = GEGPD(*theta)
    assert law.u1 == pytest.approx(u1, abs=0.007)
    assert 100 * law.cdf([law.u1, law.u2]) == pytest.approx([level1, level2], abs=0.011)


@pytest.mark.parametrize("theta", [row[0] for row in PRINTED])
def test_density_and_its_slope_are_continuous(theta):
    law, h = GEGPD(*theta), 1e-6
    for u in (law.u1, law.u2):
        left, middle, right = law.pdf([u - h, u, u + h])
        assert (middle - left) / h == pytest.approx((right - middle) / h, rel=1e-3)


def test_tail_is_scipys_generalised_pareto():
    law, x = GEGPD(2, 1, 5, 0.5), np.geomspace(5, 1e100, 40)
    expected = stats.genpareto.sf(x, 0.5, loc=5, scale=law.beta)
    np.testing.assert_allclose(law.sf(x) / law.sf(5), expected, rtol=1e-10)


@pytest.mark.parametrize("xi", [1e-2, 1e-4, 1e-8])
def test_near_gaussian_parameters_do_not_overflow(xi):
    law, x = GEGPD(0, 1, 1.1 * np.sqrt(1 + 1 / xi), xi), np.linspace(-6, 6, 25)
    np.testing.assert_allclose(law.pdf(x), stats.norm.pdf(x), rtol=1e-9)
    np.testing.assert_allclose(law.sf(x), stats.norm.sf(x), rtol=1e-9)
    np.testing.assert_allclose(law.isf(stats.norm.sf(x)), x, atol=1e-6)
    assert np.isfinite(law.logpdf([law.u1, law.u2, 10 * law.u2])).all()


@pytest.mark.parametrize(
    ("theta", "text"),
    [
        ((0, -1, 5, 0.5), "sigma"),
        ((0, 1, 5, 0), "xi"),
        ((np.nan, 1, 5, 1), "mu"),
        ((2, 1, 2, 0.5), "u1 <= u2"),
    ],
)
def test_impossible_parameters_are_refused(theta, text):
    with pytest.raises(SpikeGPDError, match=text):
        GEGPD(*theta)
