"""A spike counts once, however far it reaches in space and in time."""

import numpy as np
import pytest
from helpers import (
    RATE,
    accuracies,
    assert_same,
    detect,
    f1,
    lobes,
    plant,
    planted,
    sort,
    spike,
    stream,
    train,
    white_noise,
)
from scipy import signal
from scipy.io import loadmat

import spikegpd
from spikegpd.results import concatenate

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")


def giant_axon(n_channels, pitch_um, reach_um, seconds=6):
    """It shows on the whole shank, at whose end lies a small neuron."""
    depths = pitch_um * np.arange(n_channels)
    axon = train(seconds, 40, gap=0.004), spike(), 30 / np.hypot(1, (depths - 140) / reach_um)
    small = train(seconds, 12, 1), spike(), 11 * np.exp(-0.5 * ((depths - depths[-7]) / 25) ** 2)
    positions = np.c_[18.5 * (np.arange(n_channels) % 2), depths]
    return planted(seconds, axon, small, n_channels=n_channels), positions


@pytest.mark.parametrize("shank", [(32, 10.5, 150), (40, 20, 80), (32, 25, 300)])
def test_a_giant_axon_is_one_unit_and_hides_no_other(shank):
    truth, positions = giant_axon(*shank)
    assert f1(detect(truth.traces, positions=positions), truth) > 0.98
    units = sort(truth.traces, positions=positions)
    assert units.n_units == 2
    assert accuracies(units, truth).min() > 0.95
    assert units.templates.shape[1:] == (
        sort(truth.traces[:15_000, :4]).templates.shape[1],
        shank[0],
    )


def test_it_counts_once_live_and_as_a_known_unit():
    truth, positions = giant_axon(32, 20, 150, seconds=4)
    for settings in ({"positions": positions}, {"positions": positions, "low_latency": True}):
        whole = detect(truth.traces, **settings)
        assert f1(whole, truth) > 0.97
        assert_same(
            stream(truth.traces, [777, 30_001], **settings), whole, skip=["source", "warnings"]
        )
    sorter = spikegpd.StreamingSorter(sort(truth.traces, positions=positions))
    assert accuracies(concatenate([sorter.push(truth.traces), sorter.flush()]), truth).min() > 0.95


def test_real_neuropixels_waveforms_count_once(data):
    units = loadmat(
        data / "truth/neuropixels_waveforms.mat", squeeze_me=True, struct_as_record=False
    )
    for unit in units["uColl"][[0, 5, 11, 15]]:  # those that reach furthest
        sites = np.c_[unit.xC, unit.yC].astype(float)
        kept = (sites % 18 == 0).all(axis=1) | (len(sites) <= 64)
        waves = unit.waves[kept] - unit.waves[kept, :5].mean(axis=1, keepdims=True)
        waves *= 20 * signal.windows.tukey(waves.shape[1], 0.2) / np.abs(waves).max()
        traces, samples = white_noise(6, len(waves), rate=30_000), train(6, 10, rate=30_000)
        for sample in samples:
            traces[sample:][: waves.shape[1]] += waves.T
        assert len(detect(traces, 30_000, positions=sites[kept])) == pytest.approx(
            len(samples), abs=2
        )


def test_hundreds_of_channels_are_grouped_or_a_map_is_asked_for():
    samples = train(2, 20)
    for n_channels in (300, 520):
        traces = white_noise(2, n_channels).astype(np.float32)
        plant(traces[:, 200:204], samples, spike(), [14, 12, 10, 8])
        spikes = detect(traces)
        is_grouped = len(set(spikes.channel_groups[200:204])) == 1
        assert (
            is_grouped == (n_channels == 300) != any("no map" in text for text in spikes.warnings)
        )


def complex_spike(rng):
    """A large spike, and then two to four spikelets."""
    times = np.cumsum(rng.normal(1.6, 0.15, rng.integers(2, 5)))
    small = (
        (height * rng.normal(1, 0.25), at + lag, 0.15) for at in times for height, lag in SPIKELET
    )
    return spike(0.2, 0.5) + lobes(*small)


def stretched_spike(rng):
    stretch, later = rng.normal(1, 0.08), ((-0.5, 1.6), (0.4, 2.5), (-0.35, 3.4))
    return lobes(
        (-1, 0, 0.2),
        (0.5, 0.6, 0.3),
        *((h * rng.normal(1, 0.25), at * stretch, 0.3) for h, at in later),
    )


SPIKELET = (0.17, -0.35), (-0.35, 0), (0.14, 0.4)


@pytest.mark.parametrize("shape", [complex_spike, stretched_spike])
def test_a_long_spike_whose_later_lobes_vary_is_one_spike_of_one_unit(shape, tmp_path):
    rng, long = np.random.default_rng(0), train(20, 8, gap=0.03)
    truth = planted(20, (long, 0 * spike(), [0] * 4), (train(20, 10, 1), spike(), [9, 4, 9, 14]))
    for sample in long:
        plant(truth.traces, [sample], shape(rng), [22, 13, 7, 4])
    units = spikegpd.load(sort(truth.traces).save(tmp_path / "a.h5"))
    assert units.n_units == 2
    sorter = spikegpd.StreamingSorter(units)
    live = concatenate([sorter.push(truth.traces), sorter.flush()])
    for result in (units, sort(truth.traces, units=units), live):
        assert accuracies(result, truth).min() > 0.97
        assert len(result) == pytest.approx(len(truth.unit), rel=0.05)


def test_a_later_lobe_does_not_pass_for_a_fatigued_spike():
    rng, long = np.random.default_rng(4), train(30, 8, gap=0.02)
    sizes = np.array([20, 12, 6, 4])
    truth = planted(30, (long, spike(0.2), sizes), (train(30, 8, 1), spike(), [10, 4, 9, 14]))
    for sample in long:
        lag, height = rng.normal(2.5, 0.1), 0.6 * max(rng.normal(1, 0.3), 0)
        plant(truth.traces, [sample], lobes((-1, lag, 0.3), (0.6, lag + 0.9, 0.45)), height * sizes)
    units = sort(truth.traces)
    assert accuracies(units, truth).min() > 0.97
    assert units.quality.single.tolist() == [True, True]


@pytest.mark.parametrize(("lag_ms", "least"), [(2, 0.7), (5, 0.8), (8, 0.8)])
def test_a_neuron_that_another_drives_keeps_its_unit(lag_ms, least):
    leader = train(16, 12, gap=0.03)
    lags = np.random.default_rng(0).normal(lag_ms, 1, len(leader[::2]))
    follower = leader[::2] + np.round(lags * RATE / 1000).astype(int)
    truth = planted(16, (leader, spike(), [22, 13, 3, 0]), (follower, spike(0.25), [0, 2, 7, 12]))
    assert accuracies(sort(truth.traces), truth).min() > least
