"""Known units in a stream."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, RAW, assert_same, f1, near, sort, tetrode

import spikegpd
from spikegpd import SpikeGPDError, StreamingSorter
from spikegpd.results import concatenate
from spikegpd.simulator import simulate

HALF = 300_000


def halves(truth, cut=HALF):
    """The result of the first part, and the rest with its true spikes under that result's numbers."""
    known, later = sort(truth.traces[:cut]), truth.sample_index >= cut
    trains = [truth.sample_index[~later & (truth.unit == u)] for u in np.unique(truth.unit)]
    numbers = np.array(
        [np.bincount(1 + known.unit[near(known.sample_index, t, 3)]).argmax() - 1 for t in trains]
    )
    samples, units = truth.sample_index[later] - cut, numbers[truth.unit[later]]
    return known, replace(truth, traces=truth.traces[cut:], sample_index=samples, unit=units)


def stream(known, traces, cuts, **settings):
    sorter = StreamingSorter(units=known, **settings)
    return concatenate([*map(sorter.push, np.split(traces, sorted(cuts))), sorter.flush()])


def worst(result, truth):
    """The least F1 of a unit, which must have the true number."""
    pairs = ((result.unit == u, truth.unit == u) for u in np.unique(truth.unit))
    return min(f1(result.sample_index[ours], truth.sample_index[theirs]) for ours, theirs in pairs)


@pytest.fixture(scope="module")
def case():
    return halves(tetrode(32))


@pytest.mark.parametrize("low_latency", [False, True])
def test_any_chunking_gives_the_same_right_labels(case, low_latency, tmp_path):
    known, truth = case
    path, rng = known.save(tmp_path / "known.h5"), np.random.default_rng(0)
    whole = stream(path, truth.traces, [], low_latency=low_latency)
    assert worst(whole, truth) > 0.97
    assert (np.diff(whole.sample_index) >= 0).all()
    assert whole.quality.n_spikes.tolist() == np.bincount(whole.unit[whole.unit >= 0]).tolist()
    assert whole.quality.single.all()
    cuts = rng.integers(0, len(truth.traces), 200)
    assert_same(stream(known, truth.traces, cuts, low_latency=low_latency), whole)
    assert_same(spikegpd.load(whole.save(tmp_path / "live.h5")), whole)


def test_a_label_comes_within_15_ms(case):
    known, truth = case
    sorter, waits = StreamingSorter(known, low_latency=True), []
    for stop in range(15, 105_000, 15):
        samples = sorter.push(truth.traces[stop - 15 : stop]).sample_index
        waits += (stop - samples[samples > 4 * RATE]).tolist()
    assert len(waits) > 40
    assert max(waits) <= 0.015 * RATE


@pytest.mark.filterwarnings("ignore:.*do not fit it")  # where following is turned off
def test_templates_follow_slow_change(needs):
    known, truth = halves(
        simulate(100, amplitudes=(10, 12, 14, 16), drift=lambda t: (t - 20).clip(0) / 35)
    )
    needs(
        lambda: worst(stream(known, truth.traces, []), truth) > 0.97,
        "live._tracker.MEMORY_SPIKES",
        1e9,
    )


@pytest.mark.parametrize("low_latency", [False, True])
def test_bursts_keep_their_unit(low_latency):
    options = {"firing_rate": 2, "burst": 6, "fatigue": (0.35, 0.015)}
    known, truth = halves(simulate(42, amplitudes=(9, 12, 16), **options), 450_000)
    assert worst(stream(known, truth.traces, [], low_latency=low_latency), truth) > 0.96


@pytest.mark.parametrize("low_latency", [False, True])
@pytest.mark.parametrize("gap", [3_000, 9_000_000_000])
@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
def test_gaps_shift_no_spike(case, gap, low_latency):
    known, truth = case
    sorter = StreamingSorter(known, low_latency=low_latency)
    parts = (
        sorter.push(truth.traces[:90_000], gap),
        sorter.push(truth.traces[90_000:], 90_000 + 2 * gap),
    )
    samples = truth.sample_index + gap * (1 + (truth.sample_index >= 90_000))
    assert worst(concatenate([*parts, sorter.flush()]), replace(truth, sample_index=samples)) > 0.96


@pytest.mark.parametrize("low_latency", [False, True])
def test_the_mains_is_subtracted_before_matching(case, low_latency):
    known, truth = case
    pulses = 500.0 * (np.arange(len(truth.traces)) % 300 < 3)
    result = stream(
        known, truth.traces - pulses[:, None], range(0, 180_000, 7001), low_latency=low_latency
    )
    assert len(result.mains)
    assert worst(result, truth) > 0.95


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_result_without_a_model_serves(case, low_latency):
    known, truth = case
    old = replace(known, model={}, feature_basis=None, feature_channels=None)
    assert worst(stream(old, truth.traces, [5], low_latency=low_latency), truth) > 0.95
    assert worst(sort(truth.traces, units=old), truth) > 0.95


@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
def test_a_file_of_format_1_finds_its_units():
    path = Path(__file__).parent.parent / "released/format-1.h5"
    earlier = spikegpd.load(path)
    noise = simulate(10, amplitudes=(), n_channels=len(earlier.channel_names)).traces - 2048.0
    traces = noise * np.nanmedian(earlier.thresholds.noise) / 35
    samples = np.arange(1000, 149_000, 1000)
    for k, sample in enumerate(samples):
        traces[sample - 30 :][: earlier.templates.shape[1]] += earlier.templates[k % 2]
    truth = replace(tetrode(), sample_index=samples, unit=np.arange(len(samples)) % 2)
    assert worst(stream(path, traces, [], gains=1), truth) > 0.97
    assert worst(sort(traces, units=path, signal_unit=earlier.channel_units[0]), truth) > 0.97
    assert "earlier release" in earlier.quality.reason[0]


def test_the_gain_and_the_settings_come_from_the_result():
    traces = tetrode(30).traces
    known = sort(traces, gain=0.2, band=(300, 4000), groups=[[0, 1, 2, 3]])
    result = stream(known, traces[:150_000], [], waveforms=True)
    assert f1(result, known.sample_index[known.sample_index < 150_000]) > 0.98
    assert np.corrcoef(result.waveforms[:, 15, 0], result.amplitude)[0, 1] > 0.9


def test_other_channels_or_another_rate_are_refused(case):
    known, truth = case
    with pytest.raises(SpikeGPDError, match="from 15000 Hz"):
        StreamingSorter(known, sampling_rate=20_000)
    with pytest.raises(SpikeGPDError, match="same channels"):
        StreamingSorter(known, n_channels=3)
    with pytest.raises(SpikeGPDError, match="4 channels"):
        StreamingSorter(known).push(np.zeros((100, 3)))
    with pytest.raises(SpikeGPDError, match="result of sort"):
        StreamingSorter(spikegpd.detect(truth.traces, sampling_rate=RATE))


def test_a_damaged_model_is_refused(case):
    known = case[0]
    for name in ("0/template_channels", "0/whitener_channels"):
        with pytest.raises(SpikeGPDError, match="damaged"):
            StreamingSorter(replace(known, model=known.model | {name: known.model[name] + 9}))


def test_results_with_other_units_are_not_joined(case):
    known, truth = case
    for other in (sort(truth.traces), spikegpd.detect(truth.traces, sampling_rate=RATE)):
        for parts in ([known, other], [other, known]):
            with pytest.raises(SpikeGPDError, match="same units"):
                concatenate(parts)


@pytest.mark.parametrize("length", [0, 10, 6000])
@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
def test_short_streams(case, length):
    result = stream(case[0], case[1].traces[:length], [])
    assert result.n_units == 4
    assert len(result) <= (case[1].sample_index < length).sum() + 1


def test_the_live_command_labels_prints_and_saves(case, command):
    known, truth = case
    known.save("known.h5")
    truth.traces.tofile("later.raw")
    live = "live", "later.raw", "--idle-timeout", 0.3, "--units", "known.h5"
    status, out, _ = command(*live, *RAW, "-o", "live.h5")
    assert status == 0
    result = spikegpd.load("live.h5")
    assert [json.loads(line)["unit"] for line in out.splitlines()] == result.unit.tolist()
    assert_same(result, stream(known, truth.traces, []), skip=("source", "model", "quality"))
    assert result.quality.n_spikes.sum() == (result.unit >= 0).sum()
    assert result.quality.single.all()
    status, _, said = command(*live, *RAW, "--channels", "0,1", "-o", "refused.h5")
    assert status == 1
    assert "same channels" in said
    assert not list(Path().glob("refused*"))
    status, _, said = command(*live, *RAW, "--gain", 3, "--refractory-period", 0.002, "-o", "g.h5")
    louder = spikegpd.load("g.h5")
    assert status == 0 and "change of gain" in said
    assert worst(louder, truth) > 0.97
    assert louder.quality.refractory_period.tolist() == [0.002] * 4
    np.testing.assert_allclose(
        louder.quality.amplitude_limit, 3 * result.quality.amplitude_limit, 0.1
    )
    assert "input" in command(*live, *RAW, "-o", "known.h5", "--overwrite")[2]
