"""One event for each spike, whatever its shape."""

import numpy as np
import pytest
from helpers import RATE, detect, lobes, near, plant, spike, train, white_noise
from scipy.io import loadmat

import spikegpd

SHAPES = {
    "0.2 ms": spike(0.06),
    "3 ms": spike(0.55),
    "monophasic": spike(0.3, 0),
    "triphasic": lobes((0.45, -0.3, 0.09), (-1, 0, 0.09), (1.15, 0.3, 0.1), (-0.4, 0.8, 0.2)),
    "four slow lobes": lobes((0.6, -0.8, 0.25), (-1, 0, 0.25), (0.8, 0.8, 0.25), (-0.6, 1.6, 0.3)),
}


def assert_once_each(spikes, samples, within=12):
    assert near(samples, spikes, within).mean() > 0.97
    assert len(spikes) <= 1.03 * len(samples)


@pytest.mark.parametrize("size", [7, 60, 1000])
@pytest.mark.parametrize("name", SHAPES)
def test_any_shape_and_size_counts_once_and_on_one_lobe(name, size):
    samples = train(20, 10, gap=0.025)
    spikes = detect(plant(white_noise(20), samples, SHAPES[name], [size]))
    assert_once_each(spikes, samples, 20)
    assert abs(np.sign(spikes.amplitude).mean()) > 0.95
    assert len(spikes.masks) == 0


@pytest.mark.parametrize("other", ["3 ms", "triphasic", "four slow lobes"])
def test_a_rare_shape_counts_once_among_common_ones(other):
    rare, common = train(30, 5), train(30, 30, seed=1, gap=0.004)
    common = common[~near(common, rare, 150)]
    traces = plant(plant(white_noise(30), rare, SHAPES[other], [14]), common, spike(), [8])
    assert near(detect(traces).sample_index, rare, 60).sum() == pytest.approx(len(rare), rel=0.03)


@pytest.mark.parametrize("ratio", np.arange(0.5, 1.35, 0.1))
def test_a_neuron_keeps_its_lobe_at_any_ratio_of_its_two(ratio):
    samples, others = train(40, 6), train(40, 15, seed=1)
    others = others[~near(others, samples, 150)]
    traces = plant(white_noise(40), samples, lobes((-ratio, 0, 0.2), (1, 0.7, 0.25)), [7])
    spikes = detect(plant(traces, others, spike(), [8]))
    signs = np.sign(spikes.amplitude[near(spikes.sample_index, samples, 20)])
    assert len(signs) == pytest.approx(len(samples), rel=0.03)
    assert abs(signs.mean()) > 0.93


@pytest.mark.parametrize(
    ("lag_ms", "second"),
    [
        *((lags, [4, 9, 3, 2]) for lags in [(0.4, 1), (1, 3), (-3, -0.4)]),
        *((lags, [8, 5, 4, 2]) for lags in [(0.6, 1), (1, 3), (-3, -0.4)]),  # on the same channel
    ],
)
def test_two_neurons_close_in_time_are_two_spikes(lag_ms, second):
    first = train(30, 12, gap=0.03)
    later = first[::2] + np.round(
        np.random.default_rng(0).uniform(*lag_ms, len(first[::2])) * 15
    ).astype(int)
    traces = plant(plant(white_noise(30, 4), first, spike(), [11, 5, 4, 3]), later, spike(), second)
    spikes = detect(traces)
    assert near(later, spikes, 3).mean() > 0.9
    assert len(spikes) <= 1.03 * (len(first) + len(later))


def test_a_small_spike_soon_after_a_large_one_is_kept():
    large = train(20, 6, gap=0.05)
    small = large[::3] + np.random.default_rng(0).integers(50, 90, len(large[::3]))
    spikes = detect(plant(plant(white_noise(20), large, spike(), [80]), small, spike(), [9]))
    assert_once_each(spikes, np.r_[large, small])


def test_copies_of_a_channel_add_no_events_at_a_low_threshold():
    traces = white_noise(20)
    assert len(detect(np.tile(traces, 4), mad_factor=3)) <= 1.02 * len(detect(traces, mad_factor=3))


def test_a_new_shape_is_learnt_late_in_a_stream():
    late = train(20, 10) + round(40 * RATE)
    traces = plant(white_noise(60), train(39, 10, seed=1), spike(), [10])
    spikes = detect(plant(traces, late, SHAPES["four slow lobes"], [25]))
    assert np.sum(spikes.time > 44) == pytest.approx(np.sum(late > 44 * RATE), rel=0.02)


def test_real_triphasic_and_intracellular_spikes_count_once(data):
    with pytest.warns(spikegpd.SpikeGPDWarning):
        spikes = spikegpd.detect(data / "formats/neuroexplorer/File_neuroexplorer_1.nex")
    assert len(spikes) > 1400
    assert (np.diff(spikes.time) < 0.00035).sum() <= 10
    cell = spikegpd.open_recording(data / "formats/winwcp/File_winwcp_1.wcp", channels=["Im"])
    sweeps = (cell.read(segment=s)[:, 0] > 0 for s in range(cell.n_segments))
    crossings = sum((np.diff(sweep * 1) == 1).sum() for sweep in sweeps)
    with pytest.warns(spikegpd.SpikeGPDWarning):
        assert len(spikegpd.detect(cell)) == pytest.approx(crossings, rel=0.08)


@pytest.mark.parametrize("start_s", [0, 3, 4])
def test_real_narrow_spikes_are_timed_on_their_troughs(data, start_s):
    trace = loadmat(data / "truth/R13-08.mat", squeeze_me=True)["data"]
    spikes = detect(trace[start_s * 24_414 :], 24_414)
    assert np.mean(spikes.amplitude < 0) > 0.7
