"""The test that sees time: what it finds, and what it does not take for a response."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from comparison import cells
from responses import ONSETS, RESPONSES, replayed
from scipy import stats

import spikegpd
from spikegpd.analysis import Trains, _shift_test, trials_of
from spikegpd.analysis._circles import circles_of
from spikegpd.analysis._parameters import PARAMETERS

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")


def table_of(rest, steps, trials, count=20, masked=None, **periods):
    rng = np.random.default_rng(0)
    trains = [cells.responding(rng, cells.PERIOD * trials, rest, steps) for _ in range(count)]
    return spikegpd.responses(cells.result_of(trains, trials, masked=masked), **periods)


def is_valid(p_values):
    return all(
        (p_values <= level).sum() <= stats.binom.ppf(0.99, len(p_values), level)
        for level in (0.05, 0.01)
    )


@pytest.mark.parametrize("name", list(RESPONSES)[:5])
def test_each_shape_is_found_with_its_pattern_and_its_latency(name):
    rest, steps, pattern = RESPONSES[name]
    table = table_of(rest, steps, 30)
    assert table.responds.all()
    assert (table.pattern == pattern).mean() >= 0.9
    assert ((table.latency - steps[0][0]).abs() <= 0.01).mean() >= 0.85


def test_a_pause_between_two_bursts_is_a_phase():
    table = table_of(10, [(0.1, 0.3, 50), (0.3, 0.4, 0), (0.4, 0.9, 40)], 30)
    assert (table.pattern == "excited, inhibited, excited").mean() >= 0.9


@pytest.mark.parametrize(
    ("steps", "window", "baseline"),
    [
        ([(0.05, 2, 30)], (0, 2), (-0.2, 0)),
        ([(0.012, 0.014, 500)], (0, 0.05), (-2, 0)),
        ([(2.613, 2.623, 200)], (0, 4), (-1, 0)),
        ([(0.7, 1, 40)], (0.5, 1), (-3, -2)),
        ([(0.1, 0.3, 40)], (0, 0.5), (1, 2)),
    ],
)
def test_any_periods_serve(steps, window, baseline):
    table = table_of(8, steps, 20, 10, window=window, baseline=baseline)
    assert table.responds.all()
    assert (table.latency - steps[0][0]).abs().median() <= min(0.01, steps[0][1] - steps[0][0])


def test_a_mask_is_no_pause_and_hides_no_response():
    masked = cells.masked_stretches(np.random.default_rng(1), 20)
    table = table_of(30, [(0.4, 0.6, 90)], 20, masked=masked)
    assert (table.pattern == "excited").mean() >= 0.9
    assert (table.latency - 0.4).abs().median() < 0.01
    assert is_valid(table_of(30, [(0, 1, 30)], 20, 200, masked=masked).p_value)


@pytest.mark.parametrize("hertz", [0.5, 5])
@pytest.mark.parametrize("seconds", [0.9, 0.99])
def test_a_window_that_is_nearly_all_masked_is_no_pause(hertz, seconds):
    masked = 3 + 5 * np.arange(8)[:, None] + [0, seconds]
    assert is_valid(table_of(hertz, [(0, 1, hertz)], 8, 100, masked).p_value)


def test_trials_with_hardly_any_baseline_are_too_few():
    for seconds in (0.005, 0.02, 0.05, 0.1):
        masked = 3 + 5 * np.arange(8)[:, None] - [2, seconds]
        table = table_of(5, [(0, 1, 35)], 8, 10, masked)
        assert (table.responds == table.enough_trials).all()
    assert table.responds.all()


def test_masks_that_are_shorter_than_a_bin_leave_no_rhythm():
    """As when each pulse of a train is blanked."""
    starts = (3 + 5 * np.arange(40)[:, None] + np.arange(0, 1, 0.007)).ravel()
    assert is_valid(table_of(80, [(0, 1, 80)], 40, 40, np.c_[starts, starts + 0.003]).p_value)


def test_slow_changes_are_allowed_for(monkeypatch):
    rng = np.random.default_rng(0)
    result = cells.result_of([cells.swelling(rng, 100) for _ in range(100)], 20, 1)
    steep = cells.result_of([ramps(rng) for _ in range(100)], 20)
    assert is_valid(spikegpd.responses(result).p_value)
    assert is_valid(spikegpd.responses(steep).p_value)
    monkeypatch.setattr(_shift_test, "slope_variance", lambda *_: 0)
    assert not is_valid(spikegpd.responses(steep).p_value)


def ramps(rng):
    """Each trial's rate rises or falls at a pace of its own."""
    slopes = rng.uniform(-40, 40, 20)
    return cells.modulated(
        rng, 100, 200, lambda t: 100 + slopes[t.astype(int) // 5] * (t % 5 - 2.5)
    )


@pytest.mark.parametrize("interval", [0.02, 0.1, 0.25])
def test_a_rhythm_that_the_baseline_has_too_is_no_response(interval):
    ticks = np.arange(0.025, 100, interval)
    extra = cells.responding(np.random.default_rng(0), 100, 0, [(0.2, 0.8, 40)])
    table = spikegpd.responses(cells.result_of([ticks, np.sort(np.r_[ticks, extra])], 20))
    assert table.responds.tolist() == [False, True]


@pytest.mark.parametrize(("interval", "lasts"), [(2, 1), (2.5, 1), (1.5, 0.3), (3, 1.5)])
def test_an_earlier_response_in_the_baseline_hides_none(interval, lasts):
    rng = np.random.default_rng(0)
    times = cells.modulated(rng, 125, 35, lambda t: np.where((t - 3) % interval < lasts, 35, 5))
    result = cells.result_of([times], 25).with_events({"onset": 3 + interval * np.arange(40)})
    assert spikegpd.responses(result).p_value[0] < 1e-6


@pytest.mark.parametrize("hertz", [6, 16, 40])
def test_the_sampled_p_value_is_that_of_every_possible_shift(hertz, monkeypatch):
    """Three trials of 60 bins have few enough shifts to count through."""
    window, baseline = (0.0, 1.0), (-2.0, 0.0)
    for name, value in {"min_bins": 20, "max_bins": 20, "draws": 20_000}.items():
        monkeypatch.setitem(vars(PARAMETERS), name, value)
    times = cells.responding(np.random.default_rng(0), 15, 6, [(0.3, 0.6, hertz)])
    result = cells.result_of([times], 3)
    circles = circles_of(Trains(result), 0, *trials_of(result, [None]), window, baseline)
    stretches = _shift_test._stretches(20)

    edges = np.linspace(1, 4, 61)
    bins = [np.roll(np.histogram(result.time - 5 * k, edges)[0], 20) for k in range(3)]
    totals = [[np.r_[0, np.roll(own, -shift).cumsum()] for shift in range(60)] for own in bins]
    own = [np.array(t)[:, stretches.stop] - np.array(t)[:, stretches.start] for t in totals]
    counts = sum(
        c[shifts] for c, shifts in zip(own, np.indices([60] * 3).reshape(3, -1), strict=True)
    )
    mixture = _shift_test._mixture(circles, stretches, counts.mean(axis=0), counts.var(axis=0))
    ratios = sum(
        np.exp(counts * tilt - cumulant) @ stretches.prior / 4
        for tilt, cumulant in zip(mixture.tilt.T, mixture.cumulant.T, strict=True)
    )
    assert ratios.mean() == pytest.approx(1)  # as any likelihood ratio's does
    exact = np.mean(ratios >= 0.999 * ratios[0])
    assert 0.95 <= _shift_test._sampled_p_value(circles, mixture, ratios[0]) / exact <= 1.15


def test_a_lone_response_in_2000_rows_is_flagged_and_alike_in_any_table():
    rng = np.random.default_rng(0)
    steady = cells.poisson(rng, 1000, 5)
    burst = cells.responding(rng, 1000, 0, [(0.2, 0.5, 30)])
    responding = np.sort(np.r_[steady, burst[burst // 5 % 20 == 7]])
    silent = [np.zeros(0)] * 89
    others = [cells.poisson(rng, 1000, 5) for _ in range(10)]
    table = spikegpd.responses(cells.result_of([responding, *others, *silent], 200, 20))
    assert len(table) == 2000 and table.enough_trials.all()
    assert np.flatnonzero(table.responds).tolist() == [7]
    alone = spikegpd.responses(cells.result_of([responding], 200, 20))
    assert alone.p_value.tolist() == table.p_value[:20].tolist()


@pytest.mark.parametrize(("trials", "others"), list(product([1, 3, 4, 5, 6], [0, 99])))
def test_a_sevenfold_response_is_flagged_or_said_to_have_too_few_trials(trials, others):
    rng, seconds = np.random.default_rng(trials), cells.PERIOD * trials
    for baseline in ((-2, 0), (-1, 0), (-0.3, 0)):
        trains = [cells.responding(rng, seconds, 5, [(0, 1, 35)]), *[np.zeros(0)] * others]
        first = spikegpd.responses(cells.result_of(trains, trials), baseline=baseline).iloc[0]
        assert first.responds == first.enough_trials
        assert first.responds or trials < 6


def test_the_error_of_the_change_is_that_of_paired_trials():
    times = cells.responding(np.random.default_rng(0), 60, 5, [(0, 1, 20)])
    result = cells.result_of([times], 12)
    counts = np.array([np.histogram(result.time - 5 * k, [1, 3, 4])[0] for k in range(12)])
    expected = stats.sem(counts[:, 1] - counts[:, 0] / 2)
    assert spikegpd.responses(result).change_error[0] == pytest.approx(expected)


def test_real_neurons_answer_odours_and_not_silence(data):
    """A count over the window flagged 29 of these 72 in 1 s, and none in 2 s."""
    rng, found = np.random.default_rng(0), {1: 0, 2: 0}
    for name, onset in ONSETS.items():
        spikes = pd.read_csv(data / f"trains/{name}.csv.gz")
        runs = spikes.groupby("stimulus").trial.unique()
        at_rest = runs.index.str.startswith("Spontaneous")
        for stop in found:
            found[stop] += replayed(spikes, runs[~at_rest], onset, 8, (0, stop), rng).responds.sum()
        if at_rest.any():
            tables = [replayed(spikes, runs[at_rest], at, 8, (0, 1), rng) for at in range(3, 27)]
            assert is_valid(pd.concat(tables).p_value)
    assert found[1] >= 45 and found[2] >= 52
