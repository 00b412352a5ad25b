import gzip
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy import stats as scipy_stats

import spikegpd
from spikegpd import GEGPD, SpikeGPDError, stats


@pytest.mark.parametrize(
    ("theta", "paper_mse"),
    [
        ((2, 1, 5, 0.5), (8.82e-4, 4.83e-4, 4.86e-2, 1.45e-4)),
        ((2, 2, 20, 1), (2.78e-2, 1.29e-2, 0.517, 7.62e-4)),
        ((0, 5, 11, 1.2), (1.41e-2, 1.06e-2, 1.7196, 9.77e-3)),
    ],
)
def test_default_beats_the_papers_errors(theta, paper_mse):
    fits = [spikegpd.fit(GEGPD(*theta).rvs(10_000, seed)) for seed in range(25)]
    mse = np.mean([(np.array(astuple(f.model)) - theta) ** 2 for f in fits], axis=0)
    assert scipy_stats.gmean(mse / paper_mse) < 0.9
    assert all(f.converged and f.heavy_tail and not f.warnings for f in fits)


def test_default_is_the_maximum_of_the_plain_likelihood():
    sample = GEGPD(1, 1, 12, 0.5).rvs(3000, 1)
    result = spikegpd.fit(sample)
    best = optimize.minimize(
        lambda p: -GEGPD(*p).logpdf(sample).sum(), [1, 1, 12, 0.5], method="Nelder-Mead"
    )
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-3)


@given(exponent=st.integers(-12, 12), seed=st.integers(0, 100))
def test_rescaling_the_sample_rescales_the_fit(exponent, seed):
    sample, k = GEGPD(2, 1, 5, 0.5).rvs(2000, seed), 10.0**exponent
    plain, scaled = (astuple(spikegpd.fit(x).model) for x in (sample, sample * k))
    np.testing.assert_allclose(np.divide(scaled, [k, k, k, 1]), plain, rtol=1e-3)


def test_papers_method_recovers_a_law_and_says_why_it_stopped():
    sample = GEGPD(2, 1, 5, 0.5).rvs(10_000, 0)
    result = spikegpd.fit(sample * 1e-6, method="paper", grid_size=4000)
    assert astuple(result.model) == pytest.approx((2e-6, 1e-6, 5e-6, 0.5), rel=0.12)
    assert result.converged
    assert len(result.path) == result.iterations
    assert spikegpd.fit(sample, "paper", tolerance=0.01).stop_reason.startswith("C1 and C2")
    cut = spikegpd.fit(sample, "paper", max_iterations=1)
    assert cut.stop_reason.startswith("C3")
    assert not cut.converged
    assert "did not converge" in cut.warnings[0]


def test_papers_locust_table(data):
    x = np.frombuffer(gzip.decompress((data / "locust/Locust_2.dat.gz").read_bytes()))
    result = spikegpd.fit(x, method="paper")
    assert astuple(result.model) == pytest.approx((-0.0681, 0.6297, 1.0301, 0.5398), abs=0.002)
    assert result.stop_reason.startswith("Remark 3.1")
    estimates = stats.hill(x, 19_260), stats.qq(x, 19_871), stats.gpd_pwm(x, 19_260)
    assert [e.xi for e in estimates] == pytest.approx([0.599, 0.5104, 0.3326], abs=0.001)


@pytest.mark.parametrize("offset", [0, 2048, -500])
@pytest.mark.parametrize("law", [scipy_stats.norm, scipy_stats.uniform, scipy_stats.exponnorm(2)])
def test_a_light_tail_is_named(law, offset):
    result = spikegpd.fit(law.rvs(size=5000, random_state=2) + offset)
    assert not result.heavy_tail
    assert any("no heavy tail" in text for text in result.warnings)
    assert result.distance < 0.003


@pytest.mark.parametrize("fit", [stats.fit, stats.fit_two_sided, stats.fit_ggpd])
@pytest.mark.parametrize(
    ("sample", "text"),
    [
        ([1, 2, 3], "Too few"),
        (np.ones(500), "constant"),
        (np.r_[np.arange(500), np.nan, np.inf], "2 of the 502 values are not finite"),
        (np.ones((100, 2)), "one channel"),
        (["a"] * 100, "real numbers"),
    ],
)
def test_a_bad_sample_is_refused(fit, sample, text):
    with pytest.raises(SpikeGPDError, match=text):
        fit(sample)


def test_two_sided_fit_finds_each_tail():
    law = stats.TwoSidedGEGPD(GEGPD(0, 1, 3, 0.25), GEGPD(0, 1, 2.2, 0.6), mode=7)
    assert law.pdf(7 - 1e-9) == pytest.approx(law.pdf(7 + 1e-9))
    sample = law.rvs(50_000, 0)
    model = stats.fit_two_sided(sample).model
    assert (model.left.xi, model.right.xi, model.mode) == pytest.approx((0.25, 0.6, 7), abs=0.08)
    assert scipy_stats.kstest(sample, model.cdf).statistic < 0.02


@pytest.mark.parametrize(
    ("theta", "xi", "beta"), [((0, 1, 0.4354), 0.2, 2.7558), ((3, 2, 4.0443), 0.5, 5.7454)]
)
def test_two_component_fit_ends_in_one_place_from_any_start(theta, xi, beta):
    law = stats.GGPD(*theta)
    assert (law.xi, law.beta) == pytest.approx((xi, beta), abs=1e-3)
    sample = law.rvs(10_000, 3)
    fits = [stats.fit_ggpd(sample, start_quantile=q, grid_size=1000) for q in (0.35, 0.425, 0.475)]
    assert np.ptp([f.model.u for f in fits]) < 1e-4 < np.ptp([f.path[0][2] for f in fits])
    assert astuple(fits[0].model) == pytest.approx(theta, abs=0.15)


@pytest.mark.parametrize("estimator", [stats.hill, stats.qq, stats.gpd_pwm, stats.gpd_ml])
def test_estimators_recover_a_pareto_tail(estimator):
    sample = scipy_stats.pareto.rvs(4, size=40_000, random_state=0)
    estimate = estimator(sample, threshold=1.2)
    assert (estimate.xi, estimate.beta) == pytest.approx((0.25, 0.3), abs=0.02)
    assert estimate.k == (sample > 1.2).sum()
    with pytest.raises(SpikeGPDError, match="Lower the threshold"):
        estimator(sample, threshold=1e9)


def test_mean_excess():
    np.testing.assert_array_equal(stats.mean_excess([1, 2, 3, 6], [0, 2, 6]), [3, 2.5, np.nan])
