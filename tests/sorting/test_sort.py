from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, RAW, accuracies, assert_same, detect, f1, locust_trial, sort, tetrode
from scipy import signal
from scipy.io import loadmat
from threadpoolctl import threadpool_info

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd._support.blas_threads import single_threaded_blas
from spikegpd.simulator import simulate
from spikegpd.sorting import _groups
from spikegpd.sorting.model import best_shifts, fit_whitener, noise_covariances, shifted


@pytest.fixture(scope="module")
def units():
    return sort(tetrode(30).traces)


def test_known_units_are_recovered_and_described(units):
    truth = tetrode(30)
    assert units.n_units == 4
    assert accuracies(units, truth).min() > 0.97
    assert units.quality.verdict == ("single unit",) * 4
    assert units.quality.n_spikes.tolist() == np.bincount(units.unit[units.unit >= 0]).tolist()
    np.testing.assert_allclose(units.quality.rate, units.quality.n_spikes / 30)
    np.testing.assert_allclose(units.quality.snr, [15, 12, 10, 8], rtol=0.15)
    assert units.quality.presence.tolist() == [1] * 4
    assert "4 units" in repr(units)


def test_templates_are_mean_filtered_waveforms(units):
    sos = signal.butter(3, [200, 5500], "band", fs=RATE, output="sos")
    filtered = signal.sosfiltfilt(sos, tetrode(30).traces, axis=0)
    for u, template in enumerate(units.templates):
        samples = units.sample_index[units.unit == u][1:-1]
        mean = filtered[samples[:, None] + np.arange(len(template)) - 30].mean(axis=0)
        np.testing.assert_allclose(template, mean, atol=0.06 * np.abs(mean).max())
        assert units.amplitude[units.unit == u].mean() == pytest.approx(mean.min(), rel=0.06)


def test_runs_are_identical_for_any_threads_and_survive_a_file(units, tmp_path):
    assert_same(sort(tetrode(30).traces, threads=1), units)
    assert_same(spikegpd.load(units.save(tmp_path / "units.h5")), units)
    assert units.save(tmp_path / "units.csv").read_text().splitlines()[0].split(",")[6] == "unit"


def test_collisions_and_faint_spikes_beat_the_detector():
    truth = simulate(20, amplitudes=(4, 6, 9, 12), firing_rate=40, seed=2)
    result = sort(truth.traces)
    assert f1(result, truth) > max(0.96, f1(detect(truth.traces), truth) + 0.03)
    assert accuracies(result, truth).mean() > 0.9


def test_a_fading_unit_stays_one():
    truth = simulate(60, amplitudes=(16, 20), noise=0)
    fade = np.linspace(1, 0.45, len(truth.traces))[:, None]
    result = sort((truth.traces - 2048) * fade + simulate(60, amplitudes=()).traces)
    assert result.n_units == 2
    assert accuracies(result, truth).min() > 0.97


def test_segments_share_units(units):
    result = sort(np.split(tetrode(30).traces, 5), stack="segments", waveforms=True)
    joined = replace(result, sample_index=result.sample_index + 90_000 * result.segment)
    assert result.n_units == 4
    assert accuracies(joined, tetrode(30)).min() > 0.96
    assert np.corrcoef(result.waveforms[:, 15, 0], result.amplitude)[0, 1] > 0.9


def test_saved_units_keep_their_numbers_in_a_new_recording(command):
    truth = tetrode(60, seed=3)
    whole = sort(truth.traces[:450_000])
    whole.save("first.h5")
    truth.traces[450_000:].tofile("second.raw")
    status, out, _ = command("sort", "second.raw", *RAW, "--units", "first.h5", "-o", "second.h5")
    assert status == 0
    assert "single unit" in out
    later = spikegpd.load("second.h5")
    both = replace(
        whole,
        sample_index=np.r_[whole.sample_index, later.sample_index + 450_000],
        unit=np.r_[whole.unit, later.unit],
    )
    assert accuracies(both, truth).min() > 0.97
    with pytest.raises(SpikeGPDError, match="result of sort"):
        sort(truth.traces, units=detect(tetrode().traces))


def test_each_tetrode_is_sorted_by_itself_and_may_fail_alone(units, monkeypatch):
    traces, groups = (
        np.hstack([tetrode(30).traces, tetrode(30, seed=1).traces]),
        [range(4), range(4, 8)],
    )
    result = sort(traces, groups=groups)
    assert result.quality.group.tolist() == [0] * 4 + [1] * 4
    np.testing.assert_array_equal(result.sample_index[result.channel < 4], units.sample_index)
    learn = _groups.learn
    monkeypatch.setattr(
        _groups, "learn", lambda s, *rest: learn(s, *rest) if s.channels[0] else 1 / 0
    )
    with pytest.warns(SpikeGPDWarning, match="failed on the group of 0, 1, 2, 3"):
        result = sort(traces, groups=groups)
    assert result.quality.group.tolist() == [1] * 4
    assert result.failed_groups == ("0, 1, 2, 3",)
    assert (result.unit[result.channel < 4] == -1).all()


def test_a_unit_on_a_probe_appears_once():
    core = pytest.importorskip("spikeinterface.core")
    recording, known = core.generate_ground_truth_recording([12.0], 30_000.0, 32, 8, seed=4)
    result = sort(recording.get_traces(), 30_000, positions=recording.get_channel_locations())
    vector = known.to_spike_vector()
    truth = replace(tetrode(), sample_index=vector["sample_index"], unit=vector["unit_index"])
    assert result.n_units <= 8
    assert np.median(accuracies(result, truth, 30_000)) > 0.97


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"amplitudes": ()}, 0),
        ({"amplitudes": [12], "firing_rate": 0.2}, 0),
        ({"amplitudes": [12]}, 1),
        ({"amplitudes": [8, 16], "n_channels": 1}, 2),
        ({"amplitudes": [12], "sampling_rate": 6000, "width": 2}, 1),
    ],
)
def test_small_cases(options, expected, tmp_path):
    truth = simulate(20, **options)
    result = sort(truth.traces, truth.sampling_rate)
    assert result.n_units == expected
    assert abs(len(result) - len(truth.unit)) <= 1 + 0.03 * len(result)
    assert_same(spikegpd.load(result.save(tmp_path / "s.h5")), result)


@pytest.mark.parametrize("length", [0, 100, 4000])
@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
def test_short_recordings(length):
    assert sort(tetrode().traces[:length], waveforms=True).n_units == 0


def test_no_unit_is_made_of_damage():
    truth = tetrode(30)
    traces = np.c_[truth.traces, np.zeros(len(truth.traces))]
    for at in range(7000, 440_000, 15_000):
        traces[at : at + 75, :4] = 32767
        traces[at + 5000 :, :4] += 4000
    traces[::997, 1], traces[200_000:230_000] = np.nan, 0
    with pytest.warns(SpikeGPDWarning):
        result = sort(traces, groups=[range(5)])
    assert result.n_units == 4
    assert accuracies(result, truth).min() > 0.85


def test_near_equal_lobes_make_one_unit():
    traces, ms = simulate(20, amplitudes=()).traces.astype(float), np.arange(-45, 45) / 15
    for at in range(500, 299_000, 1501):
        traces[at : at + 90] += np.outer(
            np.exp(-(((ms - 0.6) / 0.2) ** 2)) - np.exp(-((ms / 0.2) ** 2)), [500, 400, 200, 100]
        )
    assert sort(traces).quality.n_spikes.tolist() == [199]


def test_whitened_noise_is_white():
    noise = simulate(10, amplitudes=()).traces.T - 2048.0
    nearest = np.tile(np.arange(4), (4, 1))
    covariances = noise_covariances(noise, np.ones(noise.shape, bool), nearest)
    white = fit_whitener([covariances], nearest)(noise)
    assert np.abs(np.corrcoef(np.r_[white[:, 1:], white[:, :-1]]) - np.eye(8)).max() < 0.1


def test_shifts_by_a_fraction_of_a_sample():
    def wave(shift):
        return np.exp(-(((np.arange(60) - 30 + shift) / 2.5) ** 2)).astype(np.float32)[None]

    shifts = np.linspace(-2, 2, 11)
    moved = shifted(np.stack([wave(0)] * 11), shifts)
    np.testing.assert_allclose(moved, [wave(s) for s in shifts], atol=0.005)
    np.testing.assert_allclose(best_shifts(moved, wave(0), 3)[0], -shifts, atol=0.03)


def test_real_files(data):
    quiroga = loadmat(data / "truth/C_Easy1_noise01_short.mat", squeeze_me=True)
    truth = replace(
        tetrode(),
        sample_index=quiroga["spike_times"] + 22,
        unit=quiroga["spike_class"][0]
        if quiroga["spike_class"].dtype == object
        else quiroga["spike_class"],
    )
    assert accuracies(sort(quiroga["data"], 24_000), truth, 24_000).min() >= 0.95
    harris = loadmat(data / "truth/harris_d533101_5sec.mat", squeeze_me=True)
    result = sort(harris["data"].T, 10_000)
    labels = [
        result.unit[abs(result.sample_index + 28 - int(t)) < 5].tolist()
        for t in harris["true_spike_times"]
    ]
    assert labels == [labels[0]] * 11
    assert labels[0][0] >= 0
    assert 4 <= sort(locust_trial(data)).quality.single.sum() <= 8


@pytest.mark.parametrize("step", [130, 170])
def test_coarse_quantisation_gives_no_flood(step):
    assert (
        f1(sort(np.round((tetrode(30).traces - 2048) / step).astype(np.int16)), tetrode(30)) > 0.9
    )


def test_saved_units_give_back_their_own_sort(data):
    first = sort(locust_trial(data))
    again = sort(locust_trial(data), units=first)
    assert f1(again, first) > 0.93
    np.testing.assert_allclose(again.quality.n_spikes[:5], first.quality.n_spikes[:5], rtol=0.1)


def test_a_looped_recording_has_the_units_of_one_loop():
    traces = simulate(5, amplitudes=[10, 16], firing_rate=10).traces
    assert sort(np.tile(traces, (12, 1)), 15_000).n_units == 2


def test_blas_has_one_thread_whichever_thread_sorts():
    def limits():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    def while_sorting():
        with single_threaded_blas():
            return set(limits())

    before = limits()
    with ThreadPoolExecutor(1) as pool:
        assert while_sorting() == pool.submit(while_sorting).result() == while_sorting() <= {1}
    assert limits() == before
