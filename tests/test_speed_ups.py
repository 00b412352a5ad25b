"""What was made quick gives what the plain way gives."""

import errno
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import tetrode
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd._support import spool
from spikegpd._support.lazy import unlocked_property
from spikegpd._support.medians import sorting_network
from spikegpd.detection._parameters import STREAM
from spikegpd.preprocessing import Source
from spikegpd.results import concatenate, traces_of
from spikegpd.simulator import f1_score, simulate
from spikegpd.sorting.matching import Factors, correlate
from spikegpd.sorting.model import best_shifts, difference
from spikegpd.sorting.model._template import principal_rows
from spikegpd.sorting.model._whitening import LAGS, Whitener

RATE = 15_000
pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_blocks_abreast_are_as_blocks_in_turn(channels, monkeypatch):
    x = tetrode().traces[:, :channels].astype(np.float32)
    x[3 * RATE + 5000 :][:300, -1] = np.nan  # in a later part of its step
    x[4 * RATE + 900 :][:9, 0] += 20_000
    abreast = spikegpd.detect(x, sampling_rate=RATE, waveforms=True)
    monkeypatch.setattr(Source, "in_parts", lambda self, sizes: self)
    in_turn = spikegpd.detect(x, sampling_rate=RATE, waveforms=True)
    assert len(abreast.masks) == 2
    for column in ("start", "stop", "channel", "reason"):
        assert_array_equal(getattr(abreast.masks, column), getattr(in_turn.masks, column))
    assert_allclose(abreast.thresholds.noise, in_turn.thresholds.noise, 1e-5)
    assert f1_score(abreast.sample_index, in_turn.sample_index, 0) > 0.995
    _, one, other = np.intersect1d(abreast.sample_index, in_turn.sample_index, return_indices=True)
    assert_array_equal(abreast.waveforms[one], in_turn.waveforms[other])


@given(st.integers(1, 400))
def test_the_network_sorts(n):
    values = np.random.default_rng(n).normal(size=(n, 20))
    expected = np.sort(values, axis=0)
    for pair in sorting_network(n):
        values[pair] = np.sort(values[pair], axis=0)
    assert_array_equal(values, expected)


@given(st.integers(1, 2500), st.integers(1, 40), st.integers(1, 4))
def test_scores_and_whitening_are_convolutions(n, length, rank):
    rng = np.random.default_rng(n)
    x = rng.standard_normal((5, n + length - 1), np.float32)
    space, time = (rng.standard_normal(s, np.float32) for s in ((3, rank), (rank, length)))
    channels, scores = np.array([0, 2, 4]), np.zeros(x.shape[1], np.float32)
    factors = Factors(channels[None], space.T[None].copy(), time[None], np.array([rank]))
    correlate(x, factors, np.arange(1), scores[None])
    expected = sum(map(np.correlate, x[channels], space @ time))
    assert_allclose(scores[:n], expected, atol=1e-3)
    near, taps = rng.integers(5, size=(5, 2)), rng.standard_normal((5, 2, LAGS + 1), np.float32)
    expected = [sum(map(np.convolve, x[near[c]], taps[c]))[: x.shape[1]] for c in range(5)]
    assert_allclose(Whitener(near, taps, 1.0, np.ones(5))(x), expected, atol=1e-3)


def test_a_group_under_a_median_reference_reads_only_its_own():
    x = np.hstack([simulate(3, seed=k).traces for k in range(3)])
    groups = [[0, 1, 2, 3, 8, 9], [4, 5, 6, 7, 10, 11]]
    recording = spikegpd.open_recording(x, sampling_rate=RATE)
    traces = traces_of(spikegpd.detect(recording, groups=groups, reference="median"), recording)
    own = traces.of_channels(np.array([4, 6, 11]))
    assert own.recording.n_channels == 6
    assert_array_equal(own.read(0, RATE, 0), traces.read(0, RATE, 0)[:, [4, 6, 11]])


@pytest.fixture(params=["a disk", "a full disk"])
def spooling(request, monkeypatch):
    """Starts to send all but the smallest arrays to a temporary file."""

    def full(**_):
        raise OSError(errno.ENOSPC, "full")

    def start():
        monkeypatch.setattr(spool, "MEMORY_BYTES", 100)
        monkeypatch.setitem(vars(STREAM), "fits_per_table", 12)
        if request.param == "a full disk":
            monkeypatch.setattr(tempfile, "TemporaryFile", full)
        return request.param == "a disk"

    return start


def test_thresholds_on_disk_are_the_same(spooling, tmp_path):
    expected = spikegpd.detect(tetrode().traces, sampling_rate=RATE, refit_interval=0.5).thresholds
    on_disk = spooling()
    spikes = spikegpd.detect(tetrode().traces, sampling_rate=RATE, refit_interval=0.5)
    assert spikes.thresholds.parameters.flags.owndata != on_disk
    for table in (spikes.thresholds, spikegpd.load(spikes.save(tmp_path / "a.h5")).thresholds):
        for name in expected.__dataclass_fields__:
            assert_array_equal(getattr(table, name), getattr(expected, name), strict=True)


def test_a_live_baseline_on_disk_gives_the_offline_spikes(spooling):
    spooling()
    x = tetrode().traces
    detector = spikegpd.StreamingDetector(RATE, 4, baseline=(1, 7))
    live = concatenate([*map(detector.push, np.array_split(x, 77)), detector.flush()])
    offline = spikegpd.detect(x, sampling_rate=RATE, baseline=(1, 7))
    assert_array_equal(live.sample_index, offline.sample_index)


def test_steps_read_together_are_as_steps_read_in_turn(monkeypatch):
    def detected():
        recording, reads = spikegpd.open_recording(tetrode().traces, sampling_rate=RATE), []
        read = recording.read_raw
        monkeypatch.setattr(recording, "read_raw", lambda *span: reads.append(span) or read(*span))
        return spikegpd.detect(recording, waveforms=True), len(reads)

    together, few = detected()
    monkeypatch.setitem(vars(STREAM), "values_per_read", 1)
    in_turn, many = detected()
    assert few < many
    assert_array_equal(together.sample_index, in_turn.sample_index)
    assert_array_equal(together.waveforms, in_turn.waveforms)


@given(st.integers(1, 60), st.integers(1, 60))
def test_principal_rows_are_those_of_an_svd(rows, columns):
    matrix = np.random.default_rng(rows).standard_normal((rows, columns), np.float32)
    sizes, vectors = principal_rows(matrix)
    _, expected_sizes, expected = np.linalg.svd(matrix.astype(float), full_matrices=False)
    assert_allclose(sizes, expected_sizes, atol=1e-4)
    assert_allclose(np.abs((vectors * expected).sum(axis=1)), 1, atol=1e-4)


@given(st.integers(4, 80))
def test_a_difference_is_taken_at_the_best_shift(length):
    one, other = np.random.default_rng(length).standard_normal((2, 3, length), np.float32)
    (shift,), (product,) = best_shifts(other[None, :2], one[1:], length // 4)
    expected = np.sqrt(np.square([one, other]).sum() - 2 * product), shift
    assert_allclose(difference(np.arange(3), one, np.arange(1, 4), other), expected, atol=1e-3)


def test_threads_work_out_the_properties_of_two_instances_at_once():
    both_inside = threading.Barrier(2, timeout=20)

    class Thing:
        @unlocked_property
        def arrival(self):
            return both_inside.wait()

    things = Thing(), Thing()
    with ThreadPoolExecutor(2) as pool:
        arrivals = list(pool.map(lambda thing: thing.arrival, things))
    assert sorted(arrivals) == [0, 1]
    assert [thing.arrival for thing in things] == arrivals


def test_threads_fit_the_same_mains():
    x = np.hstack([simulate(4, seed=k).traces for k in range(10)]).astype(np.float32)
    phase = 2 * np.pi * 50 * np.arange(len(x))[:, None] / RATE
    x += x.std() * np.linspace(1, 2, 40, dtype=np.float32) * np.sin(11 * phase)
    groups = np.arange(40).reshape(-1, 4).tolist()
    one, three = (spikegpd.detect(x, sampling_rate=RATE, groups=groups, threads=n) for n in (1, 3))
    assert (np.diff(one.mains.size.reshape(-1, 10, 4).mean(axis=(0, 2))) > 0).all()
    assert_array_equal(one.mains.size, three.mains.size)
    assert_array_equal(one.amplitude, three.amplitude)
