"""Interference that is locked to the mains."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    RATE,
    RAW,
    assert_same,
    detect,
    f1,
    near,
    plant,
    spike,
    stream,
    tetrode,
    train,
    white_noise,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.io import loadmat

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.preprocessing import NO_BLANK, Preprocessor, Source
from spikegpd.preprocessing.mains import Clock, fit_cycle
from spikegpd.preprocessing.mains._fit import in_band_sizes
from spikegpd.preprocessing.mains._phase_loops import _fit_parabola
from spikegpd.results import concatenate, traces_of

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
SD = 40  # counts


def phase(n, hertz):
    """In cycles, wandering as a grid does."""
    return np.cumsum(hertz + 0.03 * np.sin(np.arange(n) / RATE / 4)) / RATE


def hum(n, hertz):
    return sum(12 / k * np.sin(2 * np.pi * k * phase(n, hertz) + k) for k in range(1, 16, 2))


def pulses(n, hertz):
    ms = (2 * phase(n, hertz) % 1 - 0.5) * 500 / hertz
    return -15 * np.exp(-0.5 * (ms / 0.1) ** 2) + 6 * np.exp(-0.5 * ((ms - 0.4) / 0.2) ** 2)


def humming(kind=pulses, hertz=50.04, sizes=(1, 1.2, 0.8, 0)):
    traces = tetrode().traces
    return np.round(traces + SD * np.outer(kind(len(traces), hertz), sizes)).astype(np.int16)


@pytest.mark.parametrize("kind", [hum, pulses])
@pytest.mark.parametrize("hertz", [50, 49.45, 60.03, 60.65])
def test_mains_is_subtracted_and_named(kind, hertz):
    traces = humming(kind, hertz)
    with pytest.warns(
        SpikeGPDWarning, match=r"mains at [456]\d\.\d\d Hz .* channel 0, 1, 2\. .* times"
    ):
        spikes = detect(traces)
    assert f1(spikes, detect(tetrode().traces)) > 0.985
    assert f1(detect(traces, mains="off"), tetrode()) < 0.9
    middles = (spikes.mains.fit_start + spikes.mains.fit_stop) / 2 / RATE
    np.testing.assert_allclose(
        spikes.mains.frequency, hertz + 0.03 * np.sin(middles / 4), atol=0.003
    )
    sos = signal.butter(3, [200, 3000], "band", fs=RATE, output="sos")
    size = np.abs(signal.sosfiltfilt(sos, SD * kind(30_000, hertz))[1000:-1000]).max()
    np.testing.assert_allclose(
        np.median(spikes.mains.size, axis=0), size * np.r_[1, 1.2, 0.8, 0], rtol=0.2
    )


@pytest.mark.parametrize("low_latency", [False, True])
@pytest.mark.parametrize("mains", ["auto", 50])
def test_a_clean_recording_is_left_exactly_as_it_is(mains, low_latency):
    on, off = (detect(tetrode().traces, mains=m, low_latency=low_latency) for m in (mains, "off"))
    np.testing.assert_array_equal(on.sample_index, off.sample_index)
    np.testing.assert_array_equal(on.amplitude, off.amplitude)
    assert (len(on.mains), on.warnings) == (0, ())


@pytest.mark.parametrize("jitter", [0.0002, 0.0006, 0.002])
def test_a_neuron_that_fires_steadily_at_50_hz_stays(jitter):
    samples = np.round(
        RATE * (0.02 + np.random.default_rng(0).normal(0.02, jitter, 980).cumsum())
    ).astype(int)
    spikes = detect(plant(white_noise(20), samples, spike(), [9]))
    assert f1(spikes, samples) > 0.995
    assert len(spikes.mains) == 0


@pytest.mark.parametrize("interval", [1500, 900, 3000, 1250])
def test_a_slower_train_in_step_with_the_mains_stays(interval):
    samples = np.arange(500, 179_000, interval)
    spikes = detect(plant(white_noise(12), samples, spike(), [30]))
    assert f1(spikes, samples) > 0.98
    assert len(spikes.mains) == 0


def test_a_huge_spike_leaves_no_ghost_in_other_cycles():
    samples = train(12, 3)
    traces = plant(white_noise(12) + pulses(180_000, 50.04)[:, None], samples, spike(), [1000])
    assert f1(detect(traces), samples) > 0.96


def test_dead_and_missing_stretches_stay_masked():
    traces = humming().astype(float)
    traces[40_000:48_000, 0], traces[100_000:103_000, 1] = 7, np.nan
    spikes = detect(traces, blank=[(9, 9.3)])
    assert (~near(spikes.sample_index, tetrode())).sum() <= 4
    np.testing.assert_allclose(
        spikes.observed_time[0], 11.7 - np.r_[8000, 3000, 0, 0] / RATE, atol=0.01
    )


@pytest.mark.parametrize("hertz", [50, 50.03, 59.91])
@pytest.mark.parametrize("size_sd", [30, 100])
def test_a_hum_that_dwarfs_the_noise_is_found(hertz, size_sd):
    noise, seconds = white_noise(4, 2), np.arange(4 * RATE)[:, None] / RATE
    wave = sum(np.sin(2 * np.pi * k * hertz * seconds + k) for k in (1, 3, 5, 7, 9, 11, 17)) / 2
    clean, left = (
        spikegpd.preprocess(x, sampling_rate=RATE).read() for x in (noise, noise + size_sd * wave)
    )
    assert np.std(left - clean) < 0.5 * np.std(clean)


@pytest.mark.parametrize("fill", [np.nan, 7])
def test_a_window_that_ends_without_signal_is_still_cleaned(fill):
    traces = humming(hum, sizes=(1, 1, 1, 1)).astype(float)
    traces[55_000:60_000, 0] = fill  # the last third of a second of the second window
    assert (detect(traces).mains.size[:, 0] > 0).all()


@pytest.mark.parametrize("band_hz", [(200.0, 3000.0), None])
def test_the_sizes_of_mains_and_noise_are_scipys_despite_huge_spikes(band_hz):
    noise, scales = white_noise(2, 11), np.arange(1.0, 12)
    wave = np.sin(2 * np.pi * 350 * np.arange(len(noise)) / RATE)[:, None]
    raw = scales * plant(noise + 3 * wave, train(2, 20), spike(), np.full(11, 100))
    source, preprocessor = (
        Source.of(raw, 0, len(raw), NO_BLANK),
        Preprocessor.design(RATE, scales, band_hz),
    )
    cycle = fit_cycle(source, 0, Clock(0.0, RATE / 50, 0.0))
    _, variance, noise_variance = in_band_sizes(source, 0, cycle, preprocessor)[
        :, : source.n_channels
    ]
    if band_hz:
        sos = signal.butter(3, band_hz, "bandpass", fs=RATE, output="sos")
        noise, wave = (signal.sosfiltfilt(sos, x, axis=0) for x in (noise, wave))
    np.testing.assert_allclose(np.sqrt(variance), 3 * wave.std() * scales, rtol=0.03)
    np.testing.assert_allclose(np.sqrt(noise_variance), noise.std() * scales, rtol=0.2)


@pytest.mark.parametrize("seed", range(5))
def test_the_course_of_the_phase_is_numpys_weighted_parabola(seed):
    rng, times = np.random.default_rng(seed), (np.arange(8) + 0.5) / 8 - 0.5
    ahead, presence = rng.normal(0, 0.01, 8), rng.uniform(0.1, 1, 8)
    bend, slope, offset = np.polyfit(times, ahead, 2, w=np.sqrt(presence))
    strays = np.sqrt(presence) * (ahead - np.polyval([bend, slope, offset], times))
    assert _fit_parabola(ahead, presence, np.inf) == pytest.approx((slope, bend, strays.std()))


def test_mains_that_is_switched_on_later_is_found():
    truth = tetrode(40)
    traces = truth.traces + SD * (hum(600_000, 60) * (np.arange(600_000) > 200_000))[:, None]
    assert detect(traces, mains=60).mains.start[0] <= 210_000
    with pytest.warns(SpikeGPDWarning, match="may have begun up to 20 s before"):
        assert detect(traces).mains.start[0] <= 200_000 + 12 * RATE


def test_mains_that_drowns_in_new_noise_is_judged_against_that_noise():
    traces = white_noise(4, 4) + 0.2 * hum(60_000, 50.04)[:, None]
    sos = signal.butter(4, (1000, 2000), "bandpass", fs=RATE, output="sos")
    loud = 20 * signal.sosfilt(sos, white_noise(4, 4, seed=1)[:23_000], axis=0)
    traces[30_000:53_000] = 2 * traces[30_000:53_000] + loud
    assert detect(traces).mains.stop.tolist() == [30_000]


def test_mains_that_comes_back_on_another_channel_is_found():
    traces = white_noise(32, 40)
    traces[:60_000, 27] += pulses(60_000, 50.04)
    traces[180_000:, 5] += hum(300_000, 50.04)
    assert np.flatnonzero(detect(traces).mains.size[-1]).tolist() == [5]


def test_mains_on_one_channel_of_many_is_found():
    traces = white_noise(4, 40)
    traces[:, 27] += pulses(60_000, 50.04)
    assert np.flatnonzero(detect(traces).mains.size[0]).tolist() == [27]


@settings(max_examples=6)
@given(
    cuts=st.lists(st.integers(0, 100_001), max_size=8),
    options=st.sampled_from(
        [{}, {"refit_interval": 0.5}, {"low_latency": True}, {"waveforms": True}]
    ),
)
def test_any_chunking_gives_the_same_result(cuts, options):
    traces = humming()[:100_001]
    whole = detect(traces, **options)
    assert_same(stream(traces, cuts, **options), whole, skip=["source", "warnings"])
    assert f1(whole, tetrode().sample_index[tetrode().sample_index < 100_001]) > 0.96


def test_low_latency_keeps_its_5_ms():
    detector, parts = spikegpd.StreamingDetector(RATE, 4, low_latency=True), []
    with pytest.warns(SpikeGPDWarning, match="Mains near 50 Hz"):
        parts = [detector.push(chunk) for chunk in humming().reshape(-1, 15, 4)]
    delays = np.concatenate(
        [15 * (i + 1) - part.sample_index for i, part in enumerate(parts)][4000:]
    )
    assert len(delays) > 100
    assert delays.max() <= 0.005 * RATE
    assert f1(concatenate(parts), tetrode()) > 0.96


def test_the_sorter_the_file_and_the_report_see_what_the_detector_saw(command):
    humming().tofile("a.raw")
    status, out, _ = command("sort", "a.raw", *RAW, "--mains", "50", "-o", "a.h5", "--report")
    units, recording = spikegpd.load("a.h5"), spikegpd.open_recording(humming(), sampling_rate=RATE)
    assert (status, units.n_units, len(units.mains)) == (0, 4, 6)
    assert "Subtracted mains at 50.0" in out
    assert f1(units, tetrode()) > 0.98
    assert "Mains, before and after" in Path("a.html").read_text()
    spikes = spikegpd.detect(recording)
    traces = traces_of(spikes, recording).read(0, 180_000, 0)
    np.testing.assert_allclose(
        traces[spikes.sample_index, spikes.channel], spikes.amplitude, atol=0.3 * SD
    )


def test_the_setting_takes_what_yaml_and_flags_give():
    traces = humming(hum)[:30_000]
    assert [len(detect(traces, mains=m).mains) for m in (False, "off", "50", 60)] == [0, 0, 1, 0]
    with pytest.raises(SpikeGPDError, match="mains cannot be 55"):
        detect(traces, mains=55)


def test_real_pulses_are_no_unit_and_the_locust_trials_faint_lines_stay(data):
    units = spikegpd.sort(loadmat(data / "field/WD_Ch1_NbasalP1.mat")["data"], sampling_rate=24_414)
    cycles = np.outer(np.arange(59.5, 60.5, 0.005), units.time)
    locked = max(np.abs(np.exp(2j * np.pi * k * cycles).sum(axis=1)).max() for k in (1, 2, 3))
    assert locked < 4 * np.sqrt(max(len(units), 1))
    assert np.median(units.mains.frequency) == pytest.approx(60, abs=0.05)
    assert (
        len(detect(np.fromfile(data / "locust/locust_trial_01.raw", "<i2").reshape(-1, 4)).mains)
        == 0
    )


def pulses_at(phase):
    return np.exp(-0.5 * ((phase % 1 - 0.5) / 0.01) ** 2)


@pytest.mark.parametrize("low_latency", [False, True])
def test_pulses_that_change_their_size_leave_no_spikes(low_latency):
    t, samples = np.arange(round(6 * RATE))[:, None] / RATE, train(6, 10)
    hum = 20 * pulses_at(50.03 * t) * (1 + 0.3 * np.tanh(8 * np.sin(2 * t)))
    traces = plant(white_noise(6) + hum, samples, spike(), [8])
    assert f1(detect(traces, low_latency=low_latency), samples) > (0.9 if low_latency else 0.97)


def test_pulses_that_jitter_leave_no_spikes_and_a_steady_hum_costs_none():
    t, samples = np.arange(round(8 * RATE))[:, None] / RATE, train(8, 10)
    jitter = np.random.default_rng(0).normal(0, 50 * 40e-6, 500)[(50.03 * t).astype(int)]
    steady = 15 * sum(np.sin(2 * np.pi * 50.03 * k * t + k) for k in (3, 5, 7, 9, 11, 17))
    for hum in (30 * pulses_at(50.03 * t + jitter), steady):
        assert f1(detect(plant(white_noise(8) + hum, samples, spike(), [6])), samples) > 0.95


def test_what_real_pulses_leave_is_no_unit(data):
    path = next(data.glob("formats/byb/*.wav"))
    units, sos = spikegpd.sort(path), signal.butter(2, (118, 121), "band", fs=1e4, output="sos")
    phase = np.angle(
        signal.hilbert(signal.sosfiltfilt(sos, spikegpd.open_recording(path).read()[:, 0]))
    )
    turns = np.exp(1j * phase[units.sample_index])
    assert max(abs(turns[units.unit == u].mean()) for u in units.unit_ids) < 0.3
    assert units.quality.single.sum() == 1
