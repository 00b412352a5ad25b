"""Noise that many wires share is subtracted while it lasts, and no neuron is."""

from functools import cache

import numpy as np
import pytest
from helpers import (
    RATE,
    accuracies,
    assert_same,
    detect,
    f1,
    locust_trial,
    near,
    plant,
    planted,
    probe_positions,
    sizes_on,
    sort,
    spike,
    stream,
    train,
    white_noise,
)
from scipy import signal

import spikegpd
from spikegpd.results import concatenate, findings

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
SECONDS = 10
TIME = np.arange(round(SECONDS * RATE)) / RATE
CHEWING = (TIME % 5 > 2.5) * np.maximum(np.sin(2 * np.pi * 5 * TIME), 0) ** 2
DEPTHS = 20.0 * np.arange(16)
SHANK = {"positions": np.c_[0 * DEPTHS, DEPTHS]}
FADING = np.exp(-DEPTHS / 200)
AXON = 25 / np.hypot(1, (DEPTHS - 120) / 150)


def muscle(seed=9, band=(150, 1500)):
    sos = signal.butter(3, band, "band", fs=RATE, output="sos")
    source = signal.sosfiltfilt(sos, white_noise(SECONDS, seed=seed)[:, 0])
    return source / source.std()


@cache
def shank():
    sizes = [10 * np.exp(-0.5 * ((DEPTHS - depth) / 24) ** 2) for depth in (50, 160, 270)]
    return planted(
        SECONDS,
        *((train(SECONDS, 12, k), spike(), own) for k, own in enumerate(sizes)),
        n_channels=16,
    )


def chewed(size=12):
    return shank().traces + np.outer(size * CHEWING * muscle(), FADING)


@pytest.mark.parametrize(
    "noise",
    [
        lambda: np.outer(4 * CHEWING * muscle(), FADING),
        lambda: np.outer(50 * CHEWING * muscle(), np.linspace(-1, 1, 16)),
        lambda: (
            np.outer(12 * CHEWING * muscle(), FADING)
            + np.outer(8 * CHEWING[::-1] * muscle(3), FADING[::-1])
        ),
        lambda: np.outer(
            4 * muscle(band=(100, 4000)), np.random.default_rng(0).uniform(0.5, 1, 16)
        ),
    ],
    ids=["weak", "both signs", "two muscles", "steady"],
)
def test_the_spikes_under_shared_noise_are_found(noise):
    traces = shank().traces + noise()
    assert f1(detect(traces, shared_noise="off", band="usual", **SHANK), shank()) < 0.9
    assert f1(detect(traces, **SHANK), shank()) > 0.97


def test_the_result_has_the_pattern_and_the_time_and_the_rest_is_untouched(tmp_path):
    traces = chewed()
    spikes = spikegpd.load(detect(traces, gain=0.5, **SHANK).save(tmp_path / "a.h5"))
    shared = spikes.shared_noise
    np.testing.assert_allclose(
        shared.size / shared.size[:, :1], FADING + 0 * shared.size, atol=0.03
    )
    assert shared.duration.sum() == pytest.approx((CHEWING > 0.02).mean() * SECONDS, rel=0.3)
    assert any("shared noise" in text for text in spikes.warnings)
    assert any("shared noise" in line for line in findings(spikes))
    clean, plain = (
        spikegpd.preprocess(traces, sampling_rate=RATE, gain=0.5, shared_noise=setting, **SHANK)
        for setting in ("auto", "off")
    )
    np.testing.assert_allclose(clean.read(0, 35_000), plain.read(0, 35_000), atol=1e-4)
    np.testing.assert_array_equal(clean.read(40_001, 41_000), clean.read()[40_001:41_000])
    np.testing.assert_allclose(
        clean.read()[spikes.sample_index, spikes.channel], spikes.amplitude, rtol=0.02
    )
    recording = spikegpd.open_recording(traces, sampling_rate=RATE, gain=0.5)
    page = spikegpd.report.write_report(
        spikes, tmp_path / "a.html", recording=recording
    ).read_text()
    assert "Shared noise, before and after" in page


def test_a_neuron_is_one_unit_within_the_bursts_and_outside_them():
    units = sort(chewed(), **SHANK)
    assert units.n_units == 3
    assert accuracies(units, shank()).min() > 0.97
    sorter = spikegpd.StreamingSorter(units)
    live = concatenate([*map(sorter.push, np.split(chewed(), 10)), sorter.flush()])
    assert accuracies(live, shank()).min() > 0.95


def test_a_tetrode_under_chewing():
    sizes = [18, 10, 5, 3], [4, 15, 8, 4]
    truth = planted(
        SECONDS, *((train(SECONDS, 12, k), spike(), own) for k, own in enumerate(sizes))
    )
    traces = truth.traces + np.outer(8 * CHEWING * muscle(), [1, 0.9, 0.7, 0.8])
    assert f1(detect(traces), truth) > 0.95
    units = sort(traces)
    assert accuracies(units, truth).min() > 0.95
    assert units.quality.single.tolist() == [True, True]
    sorter = spikegpd.StreamingSorter(units)
    live = concatenate([sorter.push(traces), sorter.flush()])
    for result in (units, sort(traces, units=units), live):
        assert len(result) == pytest.approx(len(truth.unit), rel=0.05)
        assert accuracies(result, truth).min() > 0.9
    sorter = spikegpd.StreamingSorter(sort(truth.traces), shared_noise="auto")
    assert accuracies(concatenate([sorter.push(traces), sorter.flush()]), truth).min() > 0.8


def test_bursts_on_a_tetrode_make_no_units():
    truth = spikegpd.simulator.simulate(SECONDS, amplitudes=[10, 14], seed=2)
    bursts = np.outer(400 * CHEWING * (TIME > 8) * muscle(), [1, 0.9, 0.7, 0.8])
    units = sort(truth.traces + bursts)
    assert units.quality.single.tolist() == [True, True]
    assert accuracies(sort(truth.traces + bursts, units=units), truth).min() > 0.9


@pytest.mark.parametrize("hz", [40, 150, 300])
@pytest.mark.parametrize("sizes", [AXON, np.array([20, 18, 16, 15])], ids=["shank", "tetrode"])
def test_a_neuron_on_all_wires_is_not_subtracted(sizes, hz):
    samples = train(4, hz, gap=0.002)
    samples = samples[samples % 7500 < 4000]
    traces = plant(white_noise(4, len(sizes)), samples, spike(), sizes)
    spikes = detect(traces, **(SHANK if len(sizes) > 4 else {}))
    assert not len(spikes.shared_noise)
    assert f1(spikes, samples) > 0.95


@pytest.mark.parametrize("envelope", [12 * CHEWING, 3], ids=["bursts", "steady"])
def test_a_neuron_on_a_whole_shank_is_kept_within_shared_noise(envelope):
    samples = train(SECONDS, 30, seed=7, gap=0.004)
    traces = plant(shank().traces + np.outer(envelope * muscle(), FADING), samples, spike(), AXON)
    spikes = detect(traces, **SHANK)
    assert len(spikes.shared_noise)
    assert near(samples, spikes.sample_index[np.abs(spikes.amplitude) > 14]).mean() > 0.97


def test_a_burst_of_many_neurons_is_no_shared_noise():
    rng, positions, traces = np.random.default_rng(0), probe_positions(), white_noise(6, 24)
    for k in range(40):
        samples = train(6, 60, k, gap=0.004)
        place = rng.uniform([-8, 0, 12], [40, 220, 50])
        sizes = sizes_on(positions, *place, rng.uniform(3, 20), 40)
        plant(traces, samples[samples % 15_000 < 5000], spike(rng.uniform(0.12, 0.25)), sizes)
    assert not len(detect(traces, positions=positions).shared_noise)


def test_two_muscles_that_take_turns_are_both_subtracted():
    other = np.outer(10 * (TIME % 3 < 0.7) * muscle(3, (300, 3000)), FADING[::-1])
    assert f1(detect(chewed(15) + other, **SHANK).sample_index, shank()) > 0.95


def test_real_tetrodes_and_probes_have_none(data):
    trial = locust_trial(data)
    assert not len(detect(trial).shared_noise)
    assert not len(detect(np.hstack([trial[:200_000], trial[200_000:400_000]])).shared_noise)


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_stream_equals_a_file(low_latency):
    traces, settings = chewed()[30_000:90_000], SHANK | {"low_latency": low_latency}
    whole = detect(traces, **settings)
    assert_same(stream(traces, [777, 30_001], **settings), whole, skip=["source", "warnings"])
    samples = shank().sample_index - 30_000
    late = 15_000  # at low latency the first burst shows the pattern
    assert (
        f1(
            whole.sample_index[whole.sample_index > late],
            samples[(samples > late) & (samples < 60_000)],
        )
        > 0.95
    )


@pytest.mark.parametrize("low_latency", [False, True])
@pytest.mark.parametrize(("width_ms", "rate_hz"), [(0.2, 500), (0.35, 250), (0.5, 150)])
def test_a_giant_axon_that_bursts_is_no_noise(width_ms, rate_hz, low_latency):
    intervals_s = (
        0.7 + np.random.default_rng(0).exponential(0.3, (SECONDS - 1, rate_hz // 4))
    ) / rate_hz
    times = np.arange(0.5, SECONDS - 1)[:, None] + intervals_s.cumsum(axis=1)
    samples = np.round(RATE * times.ravel()).astype(int)
    traces = plant(shank().traces.copy(), samples, spike(width_ms), 0.8 * AXON)
    assert not len(detect(traces, low_latency=low_latency, **SHANK).shared_noise)


def test_low_latency_remembers_muscles_that_take_turns():
    traces = shank().traces + np.outer(12 * (TIME % 3 < 1) * muscle(), FADING)
    traces += np.outer(12 * (TIME % 3 > 1.5) * (TIME % 3 < 2.5) * muscle(3), FADING[::-1])
    found, true = detect(traces, low_latency=True, **SHANK).sample_index, shank().sample_index
    both_seen = 3 * RATE
    assert f1(found[found > both_seen], true[true > both_seen]) > 0.9


@pytest.mark.parametrize(
    ("word", "meant"),
    [("Off", "off"), ("no", "off"), (False, "off"), ("on", "auto"), (True, "auto")],
)
def test_the_switch_takes_what_people_type(word, meant):
    assert detect(white_noise(1), shared_noise=word).settings["shared_noise"] == meant


def test_earlier_thresholds_inherit_no_new_subtraction():
    clean, noisy = (detect(traces, **SHANK) for traces in (shank().traces, chewed()))
    assert not len(detect(chewed(), thresholds=clean, **SHANK).shared_noise)
    assert len(detect(chewed(), thresholds=clean, shared_noise="auto", **SHANK).shared_noise)
    assert len(detect(chewed(), thresholds=noisy, **SHANK).shared_noise)


def test_dead_and_missing_wires_change_nothing_for_the_rest():
    traces = chewed()
    traces[:, 0], traces[40_000:50_000, 5] = 0, np.nan
    assert f1(detect(traces, **SHANK), shank()) > 0.97
