"""What rigs do to recordings. "The same" is an F1 of 0.99 against the clean run, "unchanged" 0.95."""

import os

import numpy as np
import pytest
from helpers import RATE, detect, f1, near, stream, tetrode
from scipy.io import loadmat

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd._support.workers import Workers
from spikegpd.results import MASK_REASONS, THRESHOLD_RULES, concatenate
from spikegpd.simulator import simulate

SD = 40  # counts


@pytest.fixture(scope="module")
def clean():
    return detect(tetrode().traces)


def noise(seconds, seed=0, **options):
    return simulate(seconds, seed=seed, amplitudes=[], **options).traces.astype(float)


def with_spikes(traces, samples, shape):
    for sample in samples:
        traces[sample - len(shape) // 2 :][: len(shape), 0] += shape
    return traces


def bump(ms=0.0, width=0.15):
    return np.exp(-0.5 * ((np.arange(-60, 61) / 15 - ms) / width) ** 2)


def away(spikes, samples, reach):
    return spikes.sample_index[np.abs(spikes.sample_index[:, None] - samples).min(axis=1) > reach]


def reasons(spikes):
    return {MASK_REASONS[reason] for reason in spikes.masks.reason}


@pytest.mark.parametrize(
    "change",
    [
        lambda x: (x + 30_720).astype(np.uint16),
        lambda x: x - 2048,
        lambda x: x + 1e9,
        lambda x: x * 1e-6,
        lambda x: (x * 1e-6).astype(np.float32),
        lambda x: x + 5000 * np.sin(np.arange(len(x)) / RATE * 6)[:, None],
        lambda x: x + 0.5 * np.arange(len(x))[:, None],
    ],
)
def test_offsets_drift_and_units_give_the_same_spikes(clean, change):
    spikes = detect(change(tetrode().traces.astype(float)))
    assert f1(spikes, clean) >= 0.99
    assert spikes.sample_index[0] == clean.sample_index[0]
    assert len(spikes.masks) == 0


@pytest.mark.parametrize("steps", [0.25, 0.4, 0.7, 1, 4])
def test_coarse_quantisation_gives_no_flood(steps):
    truth = tetrode()
    spikes = detect(np.round((truth.traces - 2048) / SD * steps).astype(np.int16))
    assert f1(spikes, truth) > 0.93
    assert np.ptp(spikes.thresholds.lower, axis=0).max() < 0.25 * -spikes.thresholds.lower.mean()
    assert len(detect(np.round((noise(60) - 2048) / SD * steps).astype(np.int16))) <= 3


@pytest.mark.parametrize(
    "fifth",
    [lambda t: 0 * t + 2048, lambda t: np.nan * t, lambda t: 5000.0 * (t % 1 < 0.1)],
    ids=["flat", "nan", "sync"],
)
def test_a_dead_or_sync_channel_is_named_and_left_out(clean, fifth):
    traces = np.c_[tetrode().traces, fifth(np.arange(len(tetrode().traces)) / RATE)]
    with pytest.warns(SpikeGPDWarning, match="Left out.*channel 4"):
        spikes = detect(traces, groups=[range(5)])
    assert spikes.left_out == ("4",)
    assert len(spikes.warnings) == 1
    assert spikes.observed_time.tolist() == [[12, 12, 12, 12, 0]]
    assert f1(spikes, clean) >= 0.99


@pytest.mark.parametrize("fill", [0, 2048, np.nan])
@pytest.mark.parametrize("dead", [slice(0, 90_007), slice(90_007, None), slice(40_000, 130_000)])
def test_half_a_recording_blanked(clean, fill, dead):
    traces = tetrode().traces.astype(float)
    traces[dead] = fill
    with pytest.warns(SpikeGPDWarning, match="Masked"):
        spikes = detect(traces)
    is_dead = np.zeros(len(traces), bool)
    is_dead[dead] = True
    assert f1(spikes, clean.sample_index[~is_dead[clean.sample_index]]) >= 0.97
    for edge in np.flatnonzero(np.diff(is_dead)):
        assert set(spikes.sample_index[abs(spikes.sample_index - edge) < 150]) <= set(
            clean.sample_index
        )
    assert spikes.observed_time[0] == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("count", [20, 5000])
def test_scattered_non_finite_samples_are_masked_and_counted(clean, count):
    traces, rng = tetrode().traces.astype(np.float32), np.random.default_rng(0)
    traces.ravel()[rng.choice(traces.size, count, replace=False)] = rng.choice(
        [np.nan, np.inf, -np.inf], count
    )
    with pytest.warns(SpikeGPDWarning, match=f"not finite: {count:,} samples"):
        spikes = detect(traces)
    assert f1(spikes, clean) >= 0.98
    assert np.isfinite(spikes.amplitude).all()


def rail(x, at):
    x[at : at + 75] = 32767


def step(x, at):
    x[at:] += 100 * SD * (-1) ** (at // 15_000)


def smooth_step(x, at):
    x[at - 5 :] += (100 * SD / (1 + np.exp(5 - np.arange(len(x) - at + 5).clip(max=99))))[:, None]


def shock(x, at):
    x[at : at + 600] += (100 * SD * np.exp(-np.arange(600) / 15))[:, None]


def glitch(x, at):
    x[at] = -30_000


def pulse(x, at):
    x[at : at + 3] += 200 * SD
    x[at + 3 : at + 6] -= 200 * SD


@pytest.mark.parametrize("artifact", [rail, step, smooth_step, shock, glitch, pulse])
def test_artifacts_are_recorded_and_are_not_spikes(artifact):
    times = np.arange(1, 12) * 15_000 + np.array(
        [0, -1, 1, -40, 40, -75, -140, 140, 700, 2000, 3749]
    )
    beside = np.r_[times - 76, times + 151]
    base = with_spikes(tetrode().traces.astype(float), beside, -20 * SD * bump())
    traces = base.copy()
    for at in times:
        artifact(traces, at)
    with pytest.warns(SpikeGPDWarning, match="Masked"):
        spikes, expected = detect(traces), detect(base)
    assert reasons(spikes) == {"artifact"}
    assert all(((spikes.masks.start <= at) & (at < spikes.masks.stop)).sum() == 4 for at in times)
    assert len(away(spikes, expected.sample_index, 12)) <= 2
    assert (np.abs(beside[:, None] - spikes.sample_index).min(axis=1) <= 3).all()
    assert f1(spikes, expected) > 0.97
    np.testing.assert_allclose(spikes.thresholds.median(), expected.thresholds.median(), rtol=0.04)


@pytest.mark.parametrize("rate", [10_000, 15_000, 30_000])
def test_pure_noise_is_almost_silent(rate):
    assert len(detect(noise(60, sampling_rate=rate), rate)) <= 3
    assert len(detect(np.random.default_rng(0).normal(size=(60 * rate, 4)), rate)) <= 3


@pytest.mark.parametrize("length", [0, 1, 2, 100, 3749])
def test_too_short_a_recording_gives_a_warning_and_no_spikes(length):
    traces = tetrode().traces[:length]
    for find in (detect, lambda x: stream(x, [])):
        with pytest.warns(SpikeGPDWarning, match="shorter than"):
            spikes = find(traces)
        assert len(spikes) == spikes.observed_time.sum() == 0


@pytest.mark.parametrize("height", [9, 50, 250])
def test_one_spike_in_a_minute_is_found_once(height):
    shape = -height * SD * (bump() - 0.3 * bump(0.7, 0.3))
    spikes = detect(with_spikes(noise(60), [450_123], shape))
    assert (abs(spikes.sample_index - 450_123) < 300).sum() == 1
    assert abs(spikes.sample_index - 450_123).min() <= 2
    assert len(spikes.masks) == 0


def test_a_spike_at_every_phase_of_a_border_is_found_once():
    samples = np.arange(1, 281) * 30_000 + np.arange(-140, 140)
    traces = np.tile(noise(2, n_channels=1), (281, 1))
    spikes = detect(with_spikes(traces, samples, -15 * SD * (bump() - 0.5 * bump(0.6, 0.2))))
    assert len(spikes) == len(samples)
    assert np.abs(spikes.sample_index - samples).max() <= 2


@pytest.mark.parametrize("length", [30_001, 60_001, 3751, 30_149])
def test_a_sample_past_the_last_step(length):
    truth, spikes = tetrode(), detect(tetrode().traces[:length])
    assert spikes.sample_index.max() < length
    expected = truth.sample_index[truth.sample_index < length]
    assert abs(len(spikes) - len(expected)) <= 3
    assert (np.abs(expected[:, None] - spikes.sample_index).min(axis=1) <= 12).mean() > 0.95


@pytest.mark.parametrize("long_one", [True, False])
def test_short_segments_borrow_thresholds(long_one):
    truth = tetrode()
    parts = [*np.split(truth.traces[:90_000], 60), truth.traces[:0], truth.traces[:5]]
    spikes = detect(parts + [truth.traces] * long_one, stack="segments")
    short = spikes.segment < 60
    found = spikes.sample_index[short] + 1500 * spikes.segment[short]
    assert f1(found, truth.sample_index[truth.sample_index < 90_000]) > 0.93
    assert THRESHOLD_RULES[spikes.thresholds.rule[0, 0, 0]] == "borrowed"


def test_faster_firing_does_not_raise_the_threshold():
    truth = simulate(60, amplitudes=[10], firing_rate=lambda t: np.where(t < 30, 2, 100))
    spikes = detect(truth.traces)
    lower, stop = -spikes.thresholds.lower[:, 0], spikes.thresholds.stop / RATE
    assert lower[stop > 32].mean() <= 1.02 * lower[stop <= 30].mean()
    assert f1(spikes, truth) > 0.98


@pytest.mark.parametrize("second", [0.9, 1.0, 1.1])
@pytest.mark.parametrize("lag", [0.4, 0.7, 1.0])
def test_near_equal_lobes_give_one_spike_on_one_lobe(second, lag):
    samples = np.arange(500, 300_000, 1501)
    spikes = detect(with_spikes(noise(20), samples, -12 * SD * (bump() - second * bump(lag))))
    assert abs(near(spikes.sample_index, samples, 75).sum() - len(samples)) <= 4
    assert abs(len(spikes) - len(samples)) <= 4
    assert abs(np.sign(spikes.amplitude).mean()) > 0.96


def test_a_spike_that_rings_counts_once():
    samples, ms = np.arange(500, 300_000, 3001), np.arange(-60, 61) / 15
    ringing = np.where(ms > 0, np.exp(-ms / 0.8), np.exp(-((ms / 0.2) ** 2))) * np.cos(
        2 * np.pi * ms / 1.2
    )
    assert f1(detect(with_spikes(noise(20), samples, -50 * SD * ringing)), samples) > 0.98


@pytest.mark.parametrize("start", [150_000, 153_000, 171_000])
def test_a_dense_burst_has_no_cap(start):
    samples = np.arange(start, start + 12_000, 38)
    assert f1(detect(with_spikes(noise(20), samples, -14 * SD * bump())), samples) > 0.98


def test_sample_numbers_beyond_32_bits_are_exact(clean):
    detector, start = spikegpd.StreamingDetector(RATE, 4), 2**33 + 1
    with pytest.warns(SpikeGPDWarning, match="gap"):
        spikes = concatenate(
            [detector.push(tetrode().traces, start_sample=start), detector.flush()]
        )
    np.testing.assert_array_equal(spikes.sample_index, clean.sample_index + start)
    assert spikes.observed_time[0] == pytest.approx(12)


@pytest.mark.parametrize("lost", [1, 20, 4000, 100_000, 200_000])
def test_a_gap_is_recorded_and_shifts_nothing(lost):
    truth, detector = tetrode(30), spikegpd.StreamingDetector(RATE, 4)
    with pytest.warns(SpikeGPDWarning, match="gap"):
        parts = [
            detector.push(truth.traces[:100_000]),
            detector.push(truth.traces[100_000 + lost :] + 900, 100_000 + lost),
            detector.flush(),
        ]
    spikes = concatenate(parts)
    kept = (truth.sample_index < 100_000) | (truth.sample_index >= 100_000 + lost)
    assert f1(spikes, truth.sample_index[kept]) > 0.97
    assert (spikes.masks.start.tolist(), spikes.masks.stop.tolist()) == (
        [100_000] * 4,
        [100_000 + lost] * 4,
    )


@pytest.mark.parametrize("gain", [0.195, -0.195])
def test_gain_and_clock_are_honoured(clean, gain):
    spikes = stream(tetrode().traces, [], gains=gain, channel_units="uV", start_time=1.81)
    np.testing.assert_allclose(spikes.time, clean.time + 1.81)
    np.testing.assert_allclose(spikes.amplitude, gain * clean.amplitude)
    np.testing.assert_allclose(
        spikes.thresholds.value, np.sort(gain * clean.thresholds.value), rtol=1e-5
    )
    assert spikes.channel_units == ("uV",) * 4


def test_low_rates(caplog):
    slow = simulate(20, sampling_rate=6000, amplitudes=[10, 14], width=1.5)
    with caplog.at_level("INFO", "spikegpd"):
        assert f1(detect(slow.traces, 6000), slow, 6000) > 0.97
    assert "lowered to 2700 Hz" in caplog.text
    with pytest.raises(SpikeGPDError, match="too slow.*--band"):
        detect(slow.traces, 1000)
    found = detect(slow.traces, 1000, band=(35, 450)).sample_index
    assert (np.abs(slow.sample_index[:, None] - found).min(axis=1) <= 2).mean() > 0.95


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_follow_the_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert Workers(None).threads == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_known_spikes_of_real_files(data):
    harris = loadmat(data / "truth/harris_d533101_5sec.mat", squeeze_me=True)
    traces = next(v for v in harris.values() if getattr(v, "ndim", 0) == 2)
    troughs = harris["true_spike_times"].astype(int) - 28
    assert np.abs(troughs[:, None] - detect(traces.T, 10_000).sample_index).min(axis=1).max() <= 3
    quiroga = loadmat(data / "truth/C_Easy1_noise01_short.mat", squeeze_me=True)
    assert f1(detect(quiroga["data"], 24_000), quiroga["spike_times"] + 22, 24_000) >= 0.98


def test_a_sharp_spike_on_a_slow_wave_is_no_artifact():
    samples, wave = (
        np.arange(1000, 149_000, 1499),
        150 * SD * np.sin(np.arange(150_000) / RATE * 50),
    )
    traces = with_spikes(
        noise(10) + wave[:, None], samples, -60 * SD * (bump(0, 0.1) - 0.4 * bump(0.4))
    )
    spikes = detect(traces)
    assert len(spikes.masks) == 0
    assert f1(spikes, samples) > 0.97


def test_a_flat_segment_lends_no_thresholds():
    short = np.split(tetrode().traces[:30_000], 10)
    with pytest.warns(SpikeGPDWarning, match="flat"):
        assert (
            len(detect([np.zeros((30_000, 4), np.int16), *short], stack="segments"))
            == len(detect(short, stack="segments"))
            > 20
        )


@pytest.mark.parametrize("height", [10, 20, 30])
@pytest.mark.parametrize("width", [0.3, 0.4])
def test_a_broad_spike_counts_once(height, width):
    samples, traces = (
        np.arange(750, 149_000, 1500),
        np.random.default_rng(0).normal(size=(150_000, 4)),
    )
    spikes = detect(
        with_spikes(traces, samples, height * (0.3 * bump(2.5 * width, 2 * width) - bump(0, width)))
    )
    assert f1(spikes, samples) > 0.97
