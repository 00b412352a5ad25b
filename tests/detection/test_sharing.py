"""Which channels share spikes, where no map says so."""

import numpy as np
import pytest
from helpers import RATE, assert_same, detect, f1, near, plant, spike, stream, train, white_noise

import spikegpd
from spikegpd import SpikeGPDWarning
from spikegpd.results import Journal, read_journal


def two_tetrodes():
    """On the even and the odd channels."""
    trains = train(12, 8), train(12, 8, seed=1)
    traces = plant(white_noise(12, 8), trains[0], spike(), [14, 0, 10, 0, 8, 0, 5, 0])
    return plant(traces, trains[1], spike(), [0, 6, 0, 10, 0, 8, 0, 4]), np.concatenate(trains)


@pytest.mark.parametrize("seed", range(3))
def test_separate_wires_in_one_burst_hide_nothing_of_each_other(seed):
    traces, starts = white_noise(20, 4, seed), np.arange(15_000, 285_000, 30_000)
    trains = [
        np.concatenate([at + train(0.33, 100, at + c + seed, 0.004) for at in starts])
        for c in range(4)
    ]
    for samples, sizes in zip(trains, np.diag([45, 8, 8, 20]), strict=True):
        plant(traces, samples, spike(), sizes)
    spikes = detect(traces)
    assert spikes.channel_groups.tolist() == [0, 1, 2, 3]
    assert min(f1(spikes.sample_index[spikes.channel == c], trains[c]) for c in range(4)) > 0.98


def test_tetrodes_are_found_saved_named_and_sorted(command):
    traces, samples = two_tetrodes()
    np.save("a.npy", traces)
    _, out, _ = command("sort", "a.npy", "--sampling-rate", RATE, "-o", "a.h5")
    assert "Groups learnt from the spikes: (0, 2, 4, 6), (1, 3, 5, 7)." in out
    units = spikegpd.load("a.h5")
    assert units.channel_groups.tolist() == [0, 1] * 4
    assert np.sort(units.template_channels).tolist() == [[0, 2, 4, 6], [1, 3, 5, 7]]
    assert f1(detect(traces), samples) > 0.99


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_stream_learns_the_same_groups_and_its_journal_keeps_them(low_latency, tmp_path):
    traces, samples = two_tetrodes()
    spikes = stream(traces, [1000, 77_777], low_latency=low_latency)
    assert_same(spikes, detect(traces, low_latency=low_latency), skip=["source"])
    assert f1(spikes, samples) > 0.98
    journal = Journal(tmp_path / "j", spikegpd.StreamingDetector(RATE, 8).push(traces[:0]))
    journal.append(spikes, last=True)
    journal.close()
    np.testing.assert_array_equal(
        read_journal(tmp_path / "j").result.channel_links, spikes.channel_links
    )


def test_a_dead_fifth_channel_leaves_a_quiet_tetrode_whole():
    traces = np.c_[white_noise(8, 4), np.zeros(120_000)]
    with pytest.warns(SpikeGPDWarning, match="Left out"):
        assert detect(traces).channel_groups.tolist() == [0, 0, 0, 0, 1]
    assert detect(white_noise(8, 5)).channel_groups.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("delay", [12, 30])
@pytest.mark.parametrize("sizes", [(9, 9), (7, 12)])
def test_a_spike_along_a_nerve_counts_once(delay, sizes):
    samples = train(20, 20)
    traces = plant(white_noise(20, 2), samples, spike(), [sizes[0], 0])
    spikes = detect(plant(traces, samples + delay, spike(), [0, sizes[1]]))
    assert len(spikes) == pytest.approx(len(samples), rel=0.02)
    assert np.bincount(spikes.channel).max() > 0.97 * len(spikes)
    assert spikes.channel_links[0] == pytest.approx([0, 1, delay / RATE], abs=1e-4)


def test_what_one_segment_shows_holds_for_the_result():
    traces, _ = two_tetrodes()
    assert (
        detect([traces, white_noise(2, 8)], stack="segments").channel_groups.tolist() == [0, 1] * 4
    )


def test_learnt_groups_leave_the_reference_as_it_was():
    traces, _ = two_tetrodes()
    recording = spikegpd.open_recording(traces, sampling_rate=RATE)
    spikes = spikegpd.detect(recording, reference="median")
    ax = spikegpd.report.plot_traces(spikes, recording, channels=[0], duration=12)
    trace, dots = ax.lines[0].get_ydata(), ax.lines[3].get_ydata()
    np.testing.assert_allclose(trace[spikes.sample_index[spikes.channel == 0]], dots, atol=0.01)


def test_a_real_nerve(data):
    spikes = spikegpd.detect(data / "field/cockroach_leg.wav")
    first, second = (spikes.sample_index[spikes.channel == c] for c in (0, 1))
    assert near(second - 11.5, first, 2).sum() < 50 < 2500 < len(spikes)
    assert spikes.channel_links[0, 2] == pytest.approx(0.00115, abs=0.0002)
