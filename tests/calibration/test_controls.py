import numpy as np
import pytest
from helpers import RATE, RAW, assert_same, detect, f1, stream, tetrode
from scipy import signal

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.simulator import simulate


def filtered(traces):
    return signal.sosfiltfilt(
        signal.butter(3, [200, 3000], "band", fs=RATE, output="sos"), traces, axis=0
    )


def test_a_baseline_freezes_one_threshold_for_all_segments():
    truth = simulate(
        20, firing_rate=lambda t: np.where(t < 8, 2, 40), noise=lambda t: 1 + 0.4 * (t > 15)
    )
    spikes = detect([truth.traces, truth.traces[::-1]], stack="segments", baseline=(1, 6))
    assert np.ptp(spikes.thresholds.value, axis=0).max() == 0
    alone = detect(truth.traces, baseline=(1, 6))
    np.testing.assert_allclose(
        alone.thresholds.median(), detect(truth.traces[15_000:90_000]).thresholds.median()
    )
    limit = alone.thresholds.value[0][alone.channel, (alone.amplitude > 0).astype(int)]
    assert (alone.amplitude / limit).min() == pytest.approx(1, abs=0.01)
    assert_same(
        stream(truth.traces, [100, 50_000, 95_000], baseline=(1, 6)), alone, skip=["source"]
    )
    with pytest.raises(SpikeGPDError, match="baseline starts past"):
        detect(truth.traces, baseline=(30, 40))


def test_thresholds_from_an_earlier_result(command, raw_file):
    earlier = detect(tetrode(seed=1).traces)
    earlier.save("earlier.h5")
    assert (
        command(
            "detect",
            raw_file,
            *RAW,
            "--channels",
            "2,1",
            "--thresholds",
            "earlier.h5",
            "-o",
            "s.h5",
        )[0]
        == 0
    )
    np.testing.assert_allclose(
        spikegpd.load("s.h5").thresholds.median(), earlier.thresholds.median()[[2, 1]]
    )
    for settings, text in [
        ({"band": (300, 3000)}, "same band"),
        ({"signal_unit": "uV"}, "no channel 0 in uV"),
    ]:
        with pytest.raises(SpikeGPDError, match=text):
            detect(tetrode().traces, thresholds=earlier, **settings)


def test_fixed_values_find_what_scipy_finds():
    trace = tetrode().traces[:, 0]
    expected, _ = signal.find_peaks(-filtered(trace), 250, distance=6)
    assert f1(detect(trace, thresholds=(-250, np.inf), polarity="negative"), expected) > 0.995
    with pytest.raises(SpikeGPDError, match="a negative and a positive"):
        detect(trace, thresholds=5)


def test_mad_factor_is_the_plain_rule():
    traces = tetrode().traces
    expected = 5 * np.median(np.abs(filtered(traces)), axis=0) / 0.6745
    np.testing.assert_allclose(
        detect(traces, mad_factor=5).thresholds.upper[-1], expected, rtol=0.02
    )


@pytest.mark.parametrize("blank", [[(2, 3.5), (7, 7.01)], {"0": [(2, 3.5), (7, 7.01)]}])
def test_blanked_intervals_are_not_searched_or_fitted(blank):
    traces = tetrode().traces.astype(float)
    traces[30_000:52_500] *= 50
    spikes, clean = detect(traces, blank=blank), detect(tetrode().traces)
    assert f1(spikes, clean.sample_index[(clean.time < 2) | (clean.time > 3.5)]) > 0.98
    assert spikes.observed_time[0] == pytest.approx(12 - 1.51)
    assert spikes.warnings == ()


def test_a_median_reference_removes_what_a_group_shares():
    parts = [simulate(8, seed=seed, amplitudes=[10, 12]) for seed in range(4)]
    shared = 3.0 * simulate(8, seed=9, n_channels=1, amplitudes=[15]).traces
    traces = np.hstack([part.traces for part in parts]) + shared
    traces[:, 15] = 0
    positions = np.c_[np.repeat(np.arange(4) * 500, 4), np.tile(np.arange(4) * 10, 4)]
    with pytest.warns(SpikeGPDWarning, match="channel 15"):
        plain, referenced = (
            detect(traces, positions=positions, reference=r, shared_noise="off")
            for r in (None, "median")
        )
    assert f1(referenced.sample_index[referenced.channel < 4], parts[0]) > 0.93
    assert referenced.thresholds.noise[:, :4].mean() < 0.4 * plain.thresholds.noise[:, :4].mean()
    assert len(referenced.masks) < 5 < 100 < len(plain.masks)


def test_a_median_reference_on_a_tetrode_warns_and_mirrors_nothing():
    with pytest.warns(SpikeGPDWarning, match="group of only 4"):
        spikes = detect(tetrode().traces, reference="median")
    assert (
        np.abs(spikes.sample_index[:, None] - tetrode().sample_index).min(axis=1) > 18
    ).sum() <= 6
    assert len(spikes) <= len(tetrode().sample_index) + 3


def test_waveforms_are_the_filtered_signal(tmp_path):
    traces = tetrode().traces
    spikes = detect(traces, waveforms=True, gain=-2)
    rows = spikes.sample_index[:, None, None] + np.arange(-15, 31)[:, None]
    expected = -2 * filtered(traces)[rows, spikes.waveform_channels[spikes.channel][:, None]]
    np.testing.assert_allclose(spikes.waveforms[1:-1], expected[1:-1], atol=3)
    np.testing.assert_allclose(spikes.waveforms[:, 15, 0], spikes.amplitude, rtol=1e-6)
    assert_same(stream(traces, [999, 70_000], waveforms=True, gains=-2), spikes, skip=["source"])
    assert_same(spikegpd.load(spikes.save(tmp_path / "s.h5")), spikes)


def test_a_channel_in_another_unit_is_doubted_and_stands_alone():
    with pytest.warns(SpikeGPDWarning, match=r"3 \(V\) is not in mV"):
        spikes = stream(tetrode().traces, [], channel_units=["mV", "mV", "mV", "V"])
    assert spikes.channel_groups.tolist() == [0, 0, 0, 1]


def test_a_probe_of_one_group_needs_no_positions(tmp_path):
    (tmp_path / "p.prb").write_text("channel_groups = {0: {'channels': list(range(8))}}")
    spikes = detect(np.tile(tetrode().traces, 2), probe=tmp_path / "p.prb")
    assert f1(spikes, tetrode()) > 0.97


def test_thresholds_that_cannot_be_meant_are_refused_or_doubted():
    traces = tetrode().traces
    with pytest.raises(SpikeGPDError, match="same polarity"):
        detect(traces, thresholds=detect(traces, polarity="negative"))
    for settings in ({"thresholds": detect(traces), "gain": 0.195}, {"thresholds": (-60, 60)}):
        with pytest.warns(SpikeGPDWarning, match="times the noise"):
            detect(traces, **settings)


def test_times_that_cannot_be_meant_are_refused_or_doubted():
    traces = tetrode().traces
    assert detect(traces, blank=(1, 2)).observed_time[0] == pytest.approx(11)
    for settings in ({"blank": [(1000, 2000)]}, {"onsets": [15_000, 30_000]}):
        with pytest.warns(SpikeGPDWarning, match="past the end"):
            detect(traces, **settings)
    with pytest.raises(SpikeGPDError, match="not blanked"):
        detect(traces, baseline=(0, 5), blank=[(0, 5)])
    with pytest.raises(SpikeGPDError, match="pairs of numbers"):
        detect(traces, baseline=5)
    with pytest.warns(SpikeGPDWarning, match="not frozen"):
        assert f1(stream(traces, [], baseline=(20, 30)), tetrode()) > 0.97
