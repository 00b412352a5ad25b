import tracemalloc

import numpy as np
import pytest
from helpers import RATE, assert_same, detect, f1, locust_trial, stream, tetrode
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import spikegpd
from spikegpd import SpikeGPDError
from spikegpd.calibration import _calibrator
from spikegpd.results import traces_of
from spikegpd.simulator import simulate


def test_known_spikes_are_found_from_the_first_second_on():
    truth = tetrode()
    spikes = detect(truth.traces)
    assert f1(spikes, truth) > 0.975
    assert f1(*(s.sample_index[s.sample_index < RATE] for s in (spikes, truth))) > 0.95
    assert spikes.sample_index.dtype == np.int64
    np.testing.assert_array_equal(spikes.time, spikes.sample_index / RATE)


@pytest.mark.parametrize(
    ("rate", "band"), [(15_000, (300, 3000)), (30_000, (150, 6000)), (10_000, (800, 1500))]
)
@pytest.mark.parametrize("dtype", ["int16", "uint16", "float32", "float64", "int32", ">i2"])
def test_filter_and_amplitudes_are_scipys(rate, band, dtype):
    traces = simulate(2, sampling_rate=rate, n_channels=9).traces.astype(dtype)
    recording = spikegpd.open_recording(traces, sampling_rate=rate)
    spikes = spikegpd.detect(recording, band=band)
    sos = signal.butter(3, band, "band", fs=rate, output="sos")
    expected = signal.sosfiltfilt(sos, traces.astype(float), axis=0)
    ours = traces_of(spikes, recording).read(500, len(traces) - 500, 0)
    np.testing.assert_allclose(ours, expected[500:-500], atol=0.05 * expected.std())
    inner = (spikes.sample_index > 500) & (spikes.sample_index < len(traces) - 500)
    assert inner.sum() > 20
    peaks = expected[spikes.sample_index, spikes.channel]
    np.testing.assert_allclose(spikes.amplitude[inner], peaks[inner], rtol=0.01)


@given(
    cuts=st.lists(st.integers(0, 135_001), max_size=12),
    length=st.sampled_from([135_001, 120_000, 30_151, 3_750]),
    settings=st.sampled_from(
        [{}, {"band": None}, {"refit_interval": 0.5, "window": 3}, {"mad_factor": 4}]
    ),
    threads=st.integers(1, 3),
)
def test_any_chunking_and_threads_give_the_same_result(cuts, length, settings, threads):
    traces = tetrode().traces[:length]
    whole = detect(traces, threads=1, **settings)
    assert_same(stream(traces, cuts, threads=threads, **settings), whole, skip=["source"])


def test_threads_and_tiles_do_not_mix_channels():
    traces = np.hstack(
        [simulate(3, n_channels=1, amplitudes=[9], seed=c).traces for c in range(37)]
    )
    assert_same(detect(traces, threads=3), detect(traces, threads=1))
    together = detect(traces, threads=3, groups=[[c] for c in range(37)])
    for c in (0, 7, 8, 36):
        alone = detect(traces[:, c])
        np.testing.assert_array_equal(
            alone.sample_index, together.sample_index[together.channel == c]
        )


def test_a_caller_may_reuse_its_buffer():
    traces, buffer = tetrode().traces, np.empty((1500, 4), np.int16)
    detector, found = spikegpd.StreamingDetector(RATE, 4), []
    for chunk in traces.reshape(-1, 1500, 4):
        buffer[:] = chunk
        found += detector.push(buffer).sample_index.tolist()
    assert found + detector.flush().sample_index.tolist() == detect(traces).sample_index.tolist()


@pytest.mark.parametrize("band", ["auto", None])
@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_negation_gives_the_same_spikes(band, dtype):
    traces = simulate(10, seed=3).traces.astype(dtype)
    down, up = detect(traces, band=band), detect(-traces, band=band)
    np.testing.assert_array_equal(down.sample_index, up.sample_index)
    np.testing.assert_array_equal(down.amplitude, -up.amplitude)
    np.testing.assert_array_equal(down.thresholds.lower, -up.thresholds.upper)


def test_polarity_keeps_one_sign():
    spikes = detect(tetrode().traces, polarity="negative")
    assert (spikes.amplitude < 0).all()
    assert np.isinf(spikes.thresholds.upper).all()
    assert f1(spikes, tetrode()) > 0.97
    assert (detect(tetrode().traces, polarity="positive").amplitude > 0).all()


def test_a_lower_false_discovery_rate_raises_thresholds():
    usual, strict = (detect(tetrode().traces, false_discovery_rate=q) for q in (0.02, 1e-5))
    assert (strict.thresholds.value[:, :, 0] < usual.thresholds.value[:, :, 0]).mean() > 0.7


def test_refit_interval_sets_the_windows():
    thresholds = detect(tetrode().traces, refit_interval=1, window=4).thresholds
    assert (thresholds.stop / RATE).tolist() == list(range(4, 13))
    assert thresholds.start.tolist() == [0, *thresholds.stop[:-1]]


def test_groups_and_positions_say_which_channels_share_a_spike():
    a, b = tetrode(), tetrode(seed=1)
    traces = np.hstack([a.traces, b.traces])
    grouped = detect(traces, groups=[[0, 1, 2, 3], [4, 5, 6, 7]])
    assert f1(grouped.sample_index[grouped.channel < 4], a) > 0.975
    assert f1(grouped.sample_index[grouped.channel >= 4], b) > 0.975
    placed = detect(traces, positions=np.c_[np.repeat([0, 500], 4), np.tile([0, 10, 20, 30], 2)])
    np.testing.assert_array_equal(placed.sample_index, grouped.sample_index)
    apart = detect(traces, groups=[[c] for c in range(8)])  # a map wins, even a wrong one
    assert len(apart) > 1.5 * len(grouped)
    assert apart.channel_links is None


def test_choosing_segments_does_not_change_their_spikes():
    parts = [tetrode(seed=seed).traces for seed in (0, 1)]
    both = detect(parts, stack="segments")
    np.testing.assert_array_equal(
        both.sample_index[both.segment == 1], detect(parts[1]).sample_index
    )


def test_a_failed_fit_keeps_the_last_good_one(monkeypatch):
    refit, calls = _calibrator.refit, []

    def starved(counts, *rest):
        calls.append(None)
        refit(counts * (len(calls) != 2), *rest)

    monkeypatch.setattr(_calibrator, "refit", starved)
    with pytest.warns(spikegpd.SpikeGPDWarning, match="fit failed"):
        spikes = detect(tetrode().traces)
    thresholds = spikes.thresholds
    assert thresholds.failed.all(axis=(1, 2)).tolist() == [w == 1 for w in range(len(thresholds))]
    heights = thresholds.lower / thresholds.noise
    np.testing.assert_allclose(heights[1], heights[0], rtol=1e-5)
    assert f1(spikes, tetrode()) > 0.975


def test_a_stream_keeps_nothing_that_grows():
    detector, held = spikegpd.StreamingDetector(RATE, 4), []
    detect(tetrode().traces)
    tracemalloc.start()
    for _ in range(30):
        detector.push(tetrode().traces)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[4] + 200_000


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"bnad": None}, "nearest is 'band'"),
        ({"band": (3000, 300)}, "higher high cut"),
        ({"band": (300, 9000)}, "half the sampling rate"),
        ({"polarity": "neg"}, "'negative'"),
        ({"positions": [[0, 0]]}, "1 positions for 4 channels"),
        ({"groups": [[0, 1], [1, 2]]}, "named twice"),
        ({"window": float("nan")}, "window cannot be nan"),
        ({"onsets": [[1, 2], [3]]}, "2 lists of times for 1 segments"),
    ],
)
def test_a_wrong_setting_is_named(settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        detect(tetrode().traces, **settings)


def test_a_wrong_chunk_is_refused():
    detector = spikegpd.StreamingDetector(RATE, 4)
    with pytest.raises(SpikeGPDError, match="Transpose"):
        detector.push(np.zeros((4, 100)))
    detector.push(tetrode().traces)
    with pytest.raises(SpikeGPDError, match="start_sample is 5"):
        detector.push(tetrode().traces, start_sample=5)
    detector.flush()
    with pytest.raises(SpikeGPDError, match="flushed"):
        detector.push(tetrode().traces)


def test_real_locust_trial_holds_every_large_scipy_peak(data):
    traces = locust_trial(data)
    spikes = detect(traces)
    z = signal.sosfiltfilt(
        signal.butter(3, [300, 3000], "band", fs=RATE, output="sos"), traces, axis=0
    )
    large, _ = signal.find_peaks(
        (-z / np.median(np.abs(z), axis=0)).max(axis=1) * 0.6745, 6, distance=30
    )
    assert np.abs(large[:, None] - spikes.sample_index).min(axis=1).max() <= 18
    assert 900 < len(spikes) < 1500
    assert (spikes.amplitude < 0).mean() > 0.9
