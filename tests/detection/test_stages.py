"""Each stage of the detector, called by itself."""

import numpy as np
import pytest
from helpers import RATE, plant, spike, train, white_noise
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from spikegpd.calibration import Calibrator, Policy
from spikegpd.detection.channel_links import LinkLearner
from spikegpd.detection.diagnostics import NoiseChange, NoiseWatch
from spikegpd.detection.events import EVENT, NO_EVENTS, EventFinder, FilterSpans
from spikegpd.detection.events._records import FOOTPRINT, Footprints
from spikegpd.detection.events._search_loops import begin_search
from spikegpd.detection.peaks import (
    PEAK,
    CommonEventFilter,
    Listing,
    NeighbourTiles,
    PeakIndexer,
    Scan,
)
from spikegpd.preprocessing import NO_BLANK, BlockSizes, Layout, Preprocessor, local_noise
from spikegpd.settings import DetectionSettings

BAND = (200.0, 3000.0)
SIZES, SPANS, LEAD_ROWS = BlockSizes.of(RATE, BAND), FilterSpans.of(RATE, BAND), 8


def filtered(x):
    return signal.sosfiltfilt(signal.butter(3, BAND, "bandpass", fs=RATE, output="sos"), x, axis=0)


def one_group(n):
    return Layout(np.zeros(n, np.int64), None, 100.0, mapped=True)


def scanned(x, floor_sd=3.0):
    ones = np.ones(x.shape[1])
    prepared = Preprocessor.design(RATE, ones, BAND).prepare(x, 0, len(x), NO_BLANK)
    listing = Listing(floor_sd, np.inf * ones, np.zeros(len(ones), np.int64), ones)
    scan = Scan(prepared, SIZES, listing, LEAD_ROWS)
    scan.run(0, -(-len(ones) // 8))
    return scan


def indexed(x):
    scan = scanned(x)
    noise = np.tile(np.median(scan.measures.noise, axis=0).astype(float), (scan.n_blocks, 1))
    indexer = PeakIndexer(SIZES, np.ones(x.shape[1]), 0, LEAD_ROWS)
    return indexer.index(scan.finish()[0], scan.measures.decimated, 0, (noise, 3 * noise), len(x))


@pytest.mark.parametrize("n_channels", [1, 11])
def test_the_scan_lists_the_extrema_and_the_noise_that_scipy_finds(n_channels):
    x = white_noise(2, n_channels) * np.arange(1, n_channels + 1)
    scan, expected = scanned(x), filtered(x)
    listed, masks = scan.finish()
    assert not len(masks)
    assert_allclose(np.median(scan.measures.noise, axis=0), expected.std(axis=0), rtol=0.08)
    inside = listed[(listed["row"] > 200) & (listed["row"] < len(x) - 200)]
    assert_allclose(inside["value"], expected[inside["row"], inside["channel"]], rtol=0.01)
    for channel, trace in enumerate(np.abs(expected.T)):
        rows = 200 + signal.find_peaks(trace[200:-200], height=3.3 * np.sqrt(np.mean(trace**2)))[0]
        assert len(rows) and np.isin(rows, listed["row"][listed["channel"] == channel]).mean() > 0.9


def test_the_index_files_each_peak_under_its_tile_and_time():
    index = indexed(white_noise(1, 20))
    peaks, bins = index.peaks, np.arange(3 * index.n_bins)
    keys = peaks["channel"] // 8 * index.n_bins + peaks["position"] // 32
    assert len(peaks) > 500
    assert_array_equal(keys, np.repeat(bins, np.diff(index.bin_starts[: len(bins) + 1])))


def test_a_spike_with_many_peaks_is_one_event():
    times = train(4, 12)
    index = indexed(plant(white_noise(4, 4), times, spike(), [8, 30, 20, 12]))
    near = NeighbourTiles.of(one_group(4), RATE)
    finder = EventFinder(near, SPANS, np.ones(4), stride=SIZES.stride, step_s=4)
    finder.prime(index, lambda work: work(0, 1))
    events, _ = finder.find(index, NO_EVENTS, (0.0, np.inf))
    large = np.sort(events[np.abs(events["height"]) > 5.5], order="sample")
    assert np.sum(np.abs(index.peaks["height"]) > 5.5) > 4 * len(times)
    assert_allclose(large["sample"], times, atol=1)
    assert set(large["channel"]) == {1} and (large["slot"] >= 0).all()


@pytest.mark.parametrize("junk", [np.nan, 1e30, -1e30])
def test_the_search_ignores_what_its_scratch_held_before(junk):
    index = indexed(plant(white_noise(4, 12), train(4, 40), spike(), np.linspace(30, 4, 12)))
    finder = EventFinder(
        NeighbourTiles.of(one_group(12), RATE), SPANS, np.ones(12), stride=SIZES.stride, step_s=4
    )
    finder.prime(index, lambda work: work(0, 2))
    found = []
    for value in (0, junk):
        for column in finder._nearby[1:]:
            column.fill(value)
        found.append(finder.find(index, NO_EVENTS, (0.0, np.inf))[0])
    assert (found[0]["slot"] >= 0).sum() > 50
    assert_array_equal(*found)


@pytest.mark.parametrize("n_channels", [1, 8, 13])
def test_the_local_noise_is_the_running_median_of_the_blocks_with_signal(n_channels):
    rng = np.random.default_rng(n_channels)
    noise = rng.uniform(1, 2, (48, n_channels)).astype(np.float32)
    noise[rng.random(noise.shape) < 0.3] = noise[20:32] = np.nan
    with pytest.warns(RuntimeWarning, match="All-NaN"):
        expected = np.nanmedian(sliding_window_view(noise.astype(float), 9, axis=0), axis=2)
    assert_array_equal(local_noise(noise, np.zeros((40, n_channels), np.float32)), expected)


def test_an_event_on_all_wires_is_dropped_and_a_spike_is_not():
    x = plant(white_noise(1, 16), [3000], spike(), np.full(16, 15))
    index = indexed(plant(x, [9000], spike(), 30 * 0.5 ** np.arange(16)))
    ((start, stop),) = CommonEventFilter(one_group(16), RATE).remove(index)
    tall = index.first + index.peaks["position"][np.abs(index.peaks["height"]) > 8]
    assert start < 3000 < stop and len(tall) and (np.abs(tall - 9000) < 30).all()


def test_links_join_the_channels_that_share_spikes_with_their_delay():
    x, times = white_noise(8, 6), train(8, 15)
    plant(plant(x, times, spike(), [15, 0, 0, 0, 0, 0]), times + 18, spike(), [0, 0, 0, 12, 0, 0])
    learner = LinkLearner(6, SIZES.stride / RATE, 8)
    assert learner.learn(indexed(x))
    pairs = learner.pairs()
    assert np.argwhere(pairs.shared).tolist() == [[0, 3], [3, 0]]
    assert pairs.delay_s[0, 3] == pytest.approx(18 / RATE, abs=1.5 / RATE)


def test_the_calibrator_lets_through_the_asked_share_of_noise():
    rng, settings = np.random.default_rng(0), DetectionSettings(false_discovery_rate=0.1)
    noise, spikes = rng.normal(1.1, 0.85, 400_000), rng.uniform(4.5, 12, 2000)
    events = np.zeros(len(noise) + len(spikes), EVENT)
    events["height"], events["sample"] = -np.r_[noise.clip(0), spikes], np.arange(len(events))
    events["amplitude"][: len(noise)] = -1
    policy, ones = Policy.moving(settings, 1, 2.0), np.ones((1, 1))
    calibrator = Calibrator(policy, one_group(1), ones[0], SIZES, 0, lambda work: [work(0, 1)])
    calibrator.add(events, ones, ones.astype(np.float32), np.zeros((1, 1), np.float32))
    assert calibrator.close_interval(last=True)
    list(calibrator.refit())
    calibrator.adopt(0, len(events), last=True)
    assert np.mean(calibrator.passing(events)["amplitude"] == -1) == pytest.approx(0.1, rel=0.3)


def test_the_noise_watch_sees_a_sudden_change_across_two_steps():
    watch, noise = NoiseWatch(100), np.ones((3, 2))
    assert watch.changes(noise, 0) == []
    assert watch.changes(noise * [2, 5], 300) == [NoiseChange(300, 1, 5), NoiseChange(400, 1, 5)]


@pytest.mark.parametrize("largest_sd", [5, 100, 1e7])
def test_the_search_takes_peaks_from_the_largest_down(largest_sd):
    peaks = np.zeros(2000, PEAK)
    sizes = np.random.default_rng(0).uniform(0, 1, 2000) ** 4 * largest_sd
    peaks["height"] = np.round(sizes * 4) / 4 * (-1) ** np.arange(2000)
    known = Footprints(
        np.zeros((1, 1), FOOTPRINT), *np.zeros((2, 1, 1, 1), np.float32), np.zeros(1, np.int64), 1.0
    )
    keys = np.empty((2, 2000), np.int64)
    n = begin_search(peaks, known, 0.0, *keys)
    ranks = np.minimum(abs(peaks["height"]), 1e6)
    assert n == (ranks >= 3.75).sum()
    assert_array_equal(keys[0, :n] & 0xFFFF_FFFF, np.argsort(-ranks, kind="stable")[:n])
