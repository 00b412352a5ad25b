"""The law of the peak heights, and what it promises of false spikes."""

import numpy as np
import pytest
from helpers import RATE, RAW, detect, near, plant, spike, tetrode, train, white_noise
from scipy import optimize, signal, stats

import spikegpd
from spikegpd import GEGPD, SpikeGPDWarning
from spikegpd._support.jit import compiled
from spikegpd.calibration import CALIBRATION
from spikegpd.calibration import _law_fit_loops as law_fit
from spikegpd.calibration._histograms import LOW_EXPOSURE, N_FITTED_BINS, N_LOW_BINS
from spikegpd.results import THRESHOLD_RULES
from spikegpd.simulator import simulate

FIT_HEIGHTS = compiled(law_fit.fit_heights)
EXPOSURE = np.where(np.arange(N_FITTED_BINS) < N_LOW_BINS, LOW_EXPOSURE, 1)
CASES = {
    "steady": {},
    "faint": {"amplitudes": (3.5, 3.8, 4, 4.4, 4.8, 5.2), "firing_rate": 8},
    "bursts": {"firing_rate": lambda t: np.where(t % 10 > 7, 40, 1.5)},
}


def law_of(p):
    return GEGPD(p[0], p[1], p[2] + p[3], law_fit.tail_index(p))


def fitted(counts):
    p = np.array(CALIBRATION.prior_mean)
    return p, FIT_HEIGHTS(counts, p, np.empty(law_fit.SCRATCH_SHAPE))


@pytest.mark.parametrize("p", [(1, 0.85, 3.3, 0), (0.7, 1.1, 2.9, 0.6), (1.2, 0.8, 4.2, 0)])
def test_the_compiled_fit_recovers_the_law_and_its_noise(p):
    law = law_of(np.array(p))
    found, level = fitted(1e10 * CALIBRATION.bin_sd * law.pdf(law_fit.HEIGHTS) * EXPOSURE)
    np.testing.assert_allclose(
        *(each.pdf(law_fit.HEIGHTS) / each.sf(2) for each in (law_of(found), law)), rtol=0.01
    )
    noise = 1e10 * law.gamma1 * stats.norm.sf(4.3, law.mu, law.sigma)
    assert law_fit.noise_beyond(found, level, 4.3) == pytest.approx(noise, rel=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_scipy_finds_no_better_fit(seed):
    mean = 3e4 * CALIBRATION.bin_sd * stats.norm.pdf(law_fit.HEIGHTS, 1, 0.86) + 2 * seed
    counts = np.random.default_rng(seed).poisson(mean * EXPOSURE).astype(float)

    def cost(p):
        trust = np.where(CALIBRATION.tail_height_sd < law_fit.HEIGHTS, CALIBRATION.tail_weight, 1)
        share = law_of(p).pdf(law_fit.HEIGHTS) * EXPOSURE * trust
        prior = 0.5 * np.sum(((p - CALIBRATION.prior_mean) / CALIBRATION.prior_sd) ** 2)
        return prior - trust * counts @ np.log(share / share.sum())

    bounds = [
        (0.3, 1.5),
        (0.6, 1.2),
        *zip(CALIBRATION.lower_bound[2:], CALIBRATION.upper_bound[2:], strict=True),
    ]
    assert (
        cost(fitted(counts)[0])
        < optimize.minimize(cost, CALIBRATION.prior_mean, bounds=bounds).fun + 0.5
    )


@pytest.mark.parametrize("name", CASES)
def test_false_spikes_are_as_many_as_asked_and_as_expected(name):
    truth = simulate(90, seed=4, **CASES[name])
    for rate in (0.03, 0.1, 0.2):
        spikes = detect(truth.traces, false_discovery_rate=rate)
        false = ~near(spikes.sample_index, truth)
        assert 1 / 1.7 < false.mean() / rate < 1.7
        assert 1 / 1.7 < false.sum() / spikes.thresholds.expected_false.sum() < 1.7
    spikes = detect(truth.traces)
    false = np.sum(~near(spikes.sample_index, truth))
    assert false / 2 - 5 < spikes.thresholds.expected_false.sum() < 2 * false + 5
    assert np.mean(spikes.thresholds.rule[:, :, 0] == THRESHOLD_RULES.index("fit")) > 0.9
    assert spikes.warnings == ()


@pytest.mark.parametrize(
    "settings",
    [{"mad_factor": 3.7}, {"thresholds": (-2.1, 2.1)}, {"mad_factor": 3.7, "blank": [(10, 25)]}],
)
def test_false_spikes_are_expected_for_other_thresholds_too(settings):
    spikes = detect(white_noise(60), **settings)
    assert len(spikes) > 100
    assert spikes.thresholds.expected_false.sum() == pytest.approx(len(spikes), rel=0.3)


def test_a_window_is_the_two_sided_law_of_scipys_peaks():
    traces = white_noise(20)
    thresholds = detect(traces, gain=3).thresholds
    sos = signal.butter(3, [200, 3000], "band", fs=RATE, output="sos")
    filtered = 3 * signal.sosfiltfilt(sos, traces[:, 0])
    law, low = thresholds.law(-1, 0), 2.5 * filtered.std()
    assert thresholds.of_peaks.all()
    for side, trace in ((law.left, -filtered), (law.right, filtered)):
        peaks = signal.find_peaks(trace, low)[1]["peak_heights"]
        assert stats.kstest(1 - side.sf(peaks) / side.sf(low), "uniform").statistic < 0.08


def test_a_rate_that_no_threshold_gives_is_named():
    with pytest.warns(SpikeGPDWarning, match="No threshold gives a false_discovery_rate of 0.97"):
        spikes = detect(tetrode().traces, false_discovery_rate=0.97)
    assert THRESHOLD_RULES[spikes.thresholds.rule[-1, 0, 0]] == "floor"


@pytest.mark.parametrize("kind", ["laplace", "student", "modulated"])
def test_noise_that_is_far_from_gaussian_is_named(kind):
    rng, n = np.random.default_rng(0), 450_000
    traces = {
        "laplace": rng.laplace(size=n),
        "student": rng.standard_t(4, n),
        "modulated": rng.normal(size=n)
        * (1 + 0.4 * np.sin(np.arange(n) / 31 + rng.normal(0, 0.02, n).cumsum())),
    }[kind]
    with pytest.warns(SpikeGPDWarning, match="far from Gaussian"):
        detect(traces)


def test_a_burst_of_spikes_hardly_raises_the_noise():
    truth = simulate(20, firing_rate=lambda t: np.where(t > 10, 45, 0))
    noise = detect(truth.traces).thresholds.noise
    assert noise[-1].mean() < 1.12 * noise[0].mean()


def test_the_summary_and_the_report_give_the_false_spikes(command, raw_file):
    status, out, _ = command(
        "detect", raw_file, *RAW, "--false-discovery-rate", 0.1, "-o", "s.h5", "--report"
    )
    expected = spikegpd.load("s.h5").thresholds.expected_false.sum(axis=(0, 2))
    heading, first = out.splitlines()[1:3]
    assert (status, heading.split()[2], first.split()[2]) == (0, "false", f"{expected[0]:.1f}")
    assert f"<td>{expected[3]:.1f}</td>" in (raw_file.parent / "s.html").read_text()


def test_tall_spikes_lend_no_weight_to_a_tail_that_chance_gave():
    samples = train(20, 15)
    false = [
        (
            ~near(
                detect(plant(white_noise(20, 1, seed), samples, spike(), [25])).sample_index,
                samples,
            )
        ).sum()
        for seed in range(30)
    ]
    assert max(false) <= 5
