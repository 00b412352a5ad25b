"""What repeats exactly at the stimuli is subtracted, and a neuron that answers them is kept."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import (
    RATE,
    assert_same,
    detect,
    f1,
    near,
    plant,
    sort,
    spike,
    stream,
    train,
    white_noise,
)
from scipy import signal

import spikegpd
from spikegpd.results import findings

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
SECONDS = 8
ONSETS = np.arange(0.5, 7.5, 0.2) + np.random.default_rng(0).uniform(0, 0.05, 35)
PATTERN, SIZES = np.array([1, 0.8, 0.6, 0.5]), [8, 14, 6, 2]


def light(onsets=ONSETS, durations=0.01, seconds=SECONDS, fine=8):
    """A transient at each edge, which falls between the samples."""
    on = np.zeros(round(seconds * RATE) * fine)
    for start, stop in np.round(np.c_[onsets, onsets + durations] * RATE * fine).astype(int):
        on[start:stop] = 1
    for order, cut, kind in ((2, 3000, "low"), (1, 300, "high")):
        on = signal.sosfilt(signal.butter(order, cut, kind, fs=RATE * fine, output="sos"), on)
    return -on[::fine] / on.max()


def valve():
    t, wave = np.arange(450) / RATE, np.zeros(round(SECONDS * RATE))
    for start in np.round((ONSETS + 0.001) * RATE).astype(int):
        wave[start : start + len(t)] += np.exp(-t / 0.005) * np.sin(2 * np.pi * 900 * t)
    return wave


def answered(artifact, latency_s=0.003, jitter_s=0.0003, onsets=ONSETS, seed=0, sizes=SIZES):
    """The traces, all the spikes, and those that answer."""
    rng, seconds = np.random.default_rng(seed), len(artifact) / RATE
    evoked = np.round(RATE * rng.normal(onsets + latency_s, jitter_s)).astype(int)
    evoked, others = evoked[rng.random(len(evoked)) < 0.85], train(seconds, 8, seed)
    samples = np.r_[evoked, others[~near(others, evoked, 60)]]
    traces = plant(
        white_noise(seconds, 4, seed) + np.outer(artifact, PATTERN), samples, spike(), sizes
    )
    return traces, samples, evoked


@pytest.mark.parametrize(
    ("artifact", "latency_s"),
    [
        (lambda: 40 * light(), 0.003),
        (lambda: 8 * light(), 0.003),
        (lambda: 40 * light(), 0.0015),
        (lambda: 40 * light(durations=0.003), 0.003),
        (lambda: 20 * valve(), 0.003),
        (lambda: 40 * sum(k * light(ONSETS[k % 3 :: 3]) for k in (1, 2, 3)) / 3, 0.003),
    ],
    ids=["light", "faint", "early neuron", "neuron on the offset", "valve", "three powers"],
)
def test_the_artifact_goes_and_the_answer_stays(artifact, latency_s):
    traces, samples, evoked = answered(artifact(), latency_s)
    spikes = detect(traces, onsets=ONSETS)
    assert f1(detect(traces, onsets=ONSETS, stimulus_artifacts="off"), samples) < 0.9
    assert f1(spikes, samples) > 0.97
    assert near(evoked, spikes, 5).mean() > 0.95


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("jitter_s", "size"), [(0.0002, 0.5), (0.0002, 1), (0.00015, 3), (0.0005, 6)]
)
def test_a_neuron_alone_is_no_artifact(jitter_s, size, seed):
    traces = answered(0 * light(), 0.002, jitter_s, seed=seed, sizes=size * np.array(SIZES))[0]
    spikes = detect(traces, onsets=ONSETS)
    assert not len(spikes.stimulus_artifacts)
    np.testing.assert_array_equal(spikes.sample_index, detect(traces).sample_index)


@pytest.mark.parametrize("seed", range(4))
def test_the_jitter_of_a_slow_spike_shows(seed):
    rng = np.random.default_rng(seed)
    samples = np.round(RATE * rng.normal(ONSETS + 0.003, 0.00017)).astype(int)
    traces = plant(white_noise(len(light()) / RATE, 4, seed), samples, spike(0.35), [8, 5, 2, 1])
    assert not len(detect(traces, onsets=ONSETS, band="usual").stimulus_artifacts)


def test_a_neuron_is_no_artifact_however_often_that_is_asked_anew():
    onsets = np.arange(0.5, 59, 0.25)
    for seed in range(3):
        traces = answered(np.zeros(round(60 * RATE)), onsets=onsets, seed=seed)[0]
        assert not len(detect(traces, onsets=onsets).stimulus_artifacts)


def test_offsets_and_each_stimulus_have_their_own_and_the_result_shows_them(tmp_path):
    durations = np.random.default_rng(1).uniform(0.02, 0.1, len(ONSETS))
    wave = 40 * light(ONSETS[::2], durations[::2]) - 20 * light(ONSETS[1::2], durations[1::2])
    events = pd.DataFrame(
        {"onset": ONSETS, "duration": durations, "stimulus": np.resize(["a", "b"], 35)}
    )
    traces, samples, _ = answered(wave)
    spikes = spikegpd.load(detect(traces, events=events, gain=2.0).save(tmp_path / "a.h5"))
    assert f1(spikes, samples) > 0.97
    edges, shapes = spikes.stimulus_artifacts, spikes.artifact_shapes
    assert len(edges) == 70
    (row,) = np.flatnonzero((shapes.shape == edges.shape[0]) & (shapes.channel == 0))
    np.testing.assert_allclose(
        shapes.waveform[row, 25:60], 2 * wave[edges.start[0] :][25:60], atol=8
    )
    recording = spikegpd.open_recording(traces, sampling_rate=RATE, gain=2.0)
    peaks = spikegpd.waveforms(spikes, recording)[np.arange(len(spikes)), 15, spikes.channel]
    np.testing.assert_allclose(peaks, spikes.amplitude, rtol=0.02)
    assert any("70 onsets or offsets" in line for line in findings(spikes))
    page = spikegpd.report.write_report(
        spikes, tmp_path / "a.html", recording=recording
    ).read_text()
    assert "The artifact of a stimulus, before and after" in page
    assert_same(spikes.with_events(None).stimulus_artifacts, edges)
    assert len(spikes.with_events(None)) == len(spikes)


def test_the_tagged_neuron_is_the_one_unit():
    traces, samples, _ = answered(40 * light(durations=0.003))
    units = sort(traces, onsets=ONSETS)
    assert units.n_units == 1
    assert f1(units.sample_index[units.unit == 0], samples) > 0.98


def test_trials_in_segments_teach_each_other():
    onset = np.array([0.4])
    trials = [answered(40 * light(onset, seconds=1), onsets=onset, seed=seed) for seed in range(6)]
    spikes = detect([traces for traces, *_ in trials], stack="segments", onsets=[onset])
    assert spikes.stimulus_artifacts.segment.tolist() == list(range(6))
    assert len(spikes) == pytest.approx(sum(len(samples) for _, samples, _ in trials), abs=1)


def test_mains_that_keeps_step_with_the_stimuli_is_subtracted_once():
    onsets = np.arange(0.5, 7.5, 0.2)
    traces, samples, _ = answered(40 * light(onsets), onsets=onsets)
    plant(traces, np.arange(390, len(traces) - 300, 300), spike(0.1, 0.6), [8] * 4)
    assert f1(detect(traces, onsets=onsets), samples) > 0.97


@pytest.mark.parametrize("settings", [{}, {"low_latency": True}, {"baseline": (0, 3)}])
def test_a_stream_equals_a_file(settings):
    onsets = ONSETS[:16] if "low_latency" in settings else ONSETS[::3]
    traces = answered(40 * light(onsets), onsets=onsets)[0][: round((onsets[-1] + 0.02) * RATE)]
    whole = detect(traces, onsets=onsets, **settings)
    assert len(whole.stimulus_artifacts) >= 11
    live = stream(traces, [1, 7_600, 30_001, 50_000], onsets=onsets, **settings)
    assert_same(live, whole, skip=["source", "warnings"])


def test_a_stream_waits_for_no_stimulus_once_the_first_two_show_nothing():
    onsets = np.arange(1.0, 60, 4)
    detector = spikegpd.StreamingDetector(RATE, 4, onsets=onsets)
    assert len(detector.push(answered(np.zeros(round(12 * RATE)), onsets=onsets[:0])[0])) > 20


def test_earlier_thresholds_inherit_no_new_subtraction():
    traces = answered(40 * light())[0]
    plain, cleaned = detect(traces), detect(traces, onsets=ONSETS)
    assert not len(detect(traces, onsets=ONSETS, thresholds=plain).stimulus_artifacts)
    assert len(detect(traces, onsets=ONSETS, thresholds=cleaned).stimulus_artifacts) == len(ONSETS)


def test_a_batch_searches_again_only_if_other_artifacts_are_subtracted(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", answered(40 * light())[0])
    searches, find = [], spikegpd.detect
    monkeypatch.setattr(spikegpd, "detect", lambda *a, **k: searches.append(1) or find(*a, **k))

    def run(onsets, name):
        pd.DataFrame({"onset": onsets, "stimulus": name}).to_csv(
            tmp_path / "events.csv", index=False
        )
        entry = {"path": "a.npy", "sampling_rate": RATE, "events": "events.csv"}
        (tmp_path / "a.yaml").write_text(yaml.safe_dump({"output": "out", "recordings": [entry]}))
        (outcome,) = spikegpd.batch.run_batch(tmp_path / "a.yaml")
        return len(searches), len(spikegpd.load(outcome.folder / "spikes.h5").stimulus_artifacts)

    assert run(ONSETS + 0.1, "odour") == run(ONSETS + 0.11, "odour") == (1, 0)
    assert run(ONSETS, "odour") == run(ONSETS, "light") == (2, len(ONSETS))
    assert run(ONSETS[:20], "light") == (3, 20)
