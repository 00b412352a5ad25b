"""The table of responses, on spike trains whose rates are known."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from comparison import cells
from helpers import RATE, sort, tetrode
from scipy import stats

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, report
from spikegpd.analysis._significance import discoveries
from spikegpd.preprocessing import MASK
from spikegpd.results import Masks

PERIOD = 5.0


@cache
def template():
    return sort(tetrode().traces)


def result_of(trains, trials, stimuli=("citral",)):
    """A sorting with these spike times, and an event every 5 s from 3 s on."""
    samples = np.concatenate([np.floor(np.asarray(t) * RATE).astype(np.int64) for t in trains])
    unit = np.repeat(np.arange(len(trains)), [len(t) for t in trains])[np.argsort(samples)]
    rows = np.zeros(len(trains), int)
    quality = {k: np.asarray(v)[rows] for k, v in vars(template().quality).items()}
    quality |= {"channel": rows, "reason": tuple(quality["reason"])}
    result = replace(
        template(),
        sample_index=np.sort(samples),
        unit=unit,
        segment=np.zeros(len(unit), np.int32),
        channel=np.zeros(len(unit), np.int32),
        amplitude=np.ones(len(unit)),
        quality=type(template().quality)(**quality),
        local_templates=template().local_templates[rows],
        template_channels=template().template_channels[rows],
        model={},
        probability=None,
        rival=None,
        _evidence=None,
        segment_lengths=np.array([round(PERIOD * trials * RATE)]),
    )
    names = [stimuli[k % len(stimuli)] for k in range(trials)]
    return result.with_events(
        {"onset": 3 + PERIOD * np.arange(trials), "duration": 1, "stimulus": names}
    )


def poisson(rng, trials, rest, evoked=None, latency=0.0, every=1):
    top = max(rest, evoked or 0)
    times = np.sort(rng.uniform(0, PERIOD * trials, rng.poisson(top * PERIOD * trials)))
    since, first = (times - 3) % (PERIOD * every), times >= 3
    during = (since >= latency) & (since < 1) & first & (evoked is not None)
    return times[rng.random(len(times)) * top < np.where(during, evoked or 0, rest)]


def test_excitation_inhibition_and_latency():
    rng = np.random.default_rng(0)
    trains = [
        poisson(rng, 40, 4, 40, 0.25, 2),
        poisson(rng, 40, 25, 0, 0.1, 2),
        poisson(rng, 40, 10),
    ]
    table = spikegpd.responses(result_of(trains, 40, ("citral", "air")))
    assert list(table) == [
        "unit",
        "stimulus",
        "trials",
        "baseline_rate",
        "rate",
        "latency",
        "p_value",
        "responds",
        "pattern",
        "verdict",
        "label",
        "enough_trials",
        "change_error",
    ]
    assert table.pattern.tolist() == ["excited", "", "inhibited", "", "", ""]
    assert table.responds.tolist() == [True, False, True, False, False, False]
    assert (table.trials == 20).all()
    np.testing.assert_allclose(table.latency[table.responds], [0.25, 0.1], atol=0.02)
    assert table.latency[~table.responds].isna().all()
    since = (trains[0] - 3) % 10
    assert table.rate[0] == pytest.approx((since < 1).sum() / 20)
    assert table.baseline_rate[0] == pytest.approx(((since >= 8) & (trains[0] < 195)).sum() / 40)


@pytest.mark.parametrize(
    ("window", "baseline"), [((0, 1), (-2, 0)), ((0, 1.5), (-0.5, 0)), ((0, 0.2), (-3, 0))]
)
@pytest.mark.parametrize(
    "fire", [cells.bursting, cells.switching, lambda rng, s: cells.poisson(rng, s, 0.3)]
)
def test_with_no_response_no_more_is_flagged_than_promised(fire, window, baseline):
    rng, stimuli = np.random.default_rng(1), list("abcde")
    table = spikegpd.responses(
        result_of([fire(rng, PERIOD * 100) for _ in range(200)], 100, stimuli),
        window=window,
        baseline=baseline,
    )
    for level in (0.05, 0.01):
        assert (table.p_value <= level).sum() <= stats.binom.ppf(0.99, len(table), level)
    experiments = table.p_value.to_numpy().reshape(50, -1)
    assert sum(discoveries(p).any() for p in experiments) <= stats.binom.ppf(0.99, 50, 0.05)


def test_the_rule_for_a_table_agrees_with_scipy():
    rng = np.random.default_rng(0)
    p = rng.random(200) ** 4
    assert discoveries(p).tolist() == (stats.false_discovery_control(p) <= 0.05).tolist()


def test_rates_are_over_the_time_that_was_observed():
    times = np.arange(0.025, 60, 0.05)
    hidden = ((times > 3.5) & (times < 4)) | ((times > 7.9) & (times < 9.1))
    masks = Masks._from_records(
        0, np.array([(a * RATE, b * RATE, 0, 0) for a, b in [(3.5, 4), (7.9, 9.1)]], MASK)
    )
    table = spikegpd.responses(
        replace(result_of([times[~hidden]], 12), masks=masks), baseline=(-4, 0)
    )
    assert table.trials[0] == 11
    np.testing.assert_allclose(table.loc[0, ["rate", "baseline_rate"]].astype(float), 20)
    assert not table.responds[0]


def test_too_few_trials_are_said():
    rng = np.random.default_rng(0)
    with pytest.warns(SpikeGPDWarning, match="Too few trials to decide on 'citral'.* 4 trials"):
        table = spikegpd.responses(result_of([poisson(rng, 3, 2, 80)], 3))
    assert table.p_value.isna().all()
    assert not table.responds.any()
    assert not table.enough_trials.any()
    assert table.rate[0] > 60
    with pytest.warns(SpikeGPDWarning, match="With 41 comparisons, 5 trials"):
        table = spikegpd.responses(
            result_of([poisson(rng, 4, 2, 80), *[poisson(rng, 4, 2)] * 40], 4)
        )
    assert table.p_value.notna().all()
    assert table.enough_trials.tolist() == table.responds.tolist() == [True] + [False] * 40
    assert table.responds.dtype == table.enough_trials.dtype == bool


@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
def test_a_sevenfold_change_that_is_not_flagged_had_too_few_trials():
    rng, undecided = np.random.default_rng(0), 0
    for _ in range(40):
        trains = [poisson(rng, 4, 0.4, 3), *(poisson(rng, 4, 5) for _ in range(4))]
        table = spikegpd.responses(result_of(trains, 4))
        row = table.iloc[0]
        if row.rate > 5 * row.baseline_rate and not row.responds:
            undecided += 1
            assert not row.enough_trials
        assert table.enough_trials[1:].all()
    assert undecided >= 3


def test_a_row_has_its_units_verdict_and_label():
    truth = spikegpd.simulator.simulate(30, amplitudes=[14, 9, 11])
    units = sort(truth.traces, onsets=[np.arange(2, 29, 3)])
    curated = spikegpd.curate(units, merge=[[0, 1]], labels={2: "=good"})
    expected = [[0, "multi-unit", ""], [2, "single unit", "=good"]]
    assert spikegpd.responses(curated)[["unit", "verdict", "label"]].values.tolist() == expected
    counts = spikegpd.binned(curated)
    assert counts.unit.values.tolist() == [0, 2]
    assert counts.sel(unit=2).label == "=good" and counts.sel(unit=0).verdict == "multi-unit"


def test_bad_periods_and_missing_events_are_named():
    result = result_of([[1.0]], 8)
    for periods, cause in (
        ({"window": (1, 0)}, "later stop"),
        ({"baseline": (-1, 0.5)}, "overlap"),
    ):
        with pytest.raises(SpikeGPDError, match=cause):
            spikegpd.responses(result, **periods)
    with pytest.raises(SpikeGPDError, match="no stimuli"):
        spikegpd.responses(template())
    with pytest.warns(SpikeGPDWarning, match="reaches into their baseline"):
        spikegpd.responses(result, window=(0, 4))


def test_the_pictures_show_every_unit_and_bins_start_at_the_onset():
    rng, stimuli = np.random.default_rng(0), [f"odour ${k}$" for k in range(9)]
    result = result_of([poisson(rng, 90, 3, 30) for _ in range(20)], 90, stimuli)
    edges = (
        report.plot_psth(result, unit=0, window=(-0.33, 1), bin_width=0.1)
        .patches[0]
        .get_data()
        .edges
    )
    np.testing.assert_allclose(edges, [-0.33, *np.arange(-3, 11) / 10], atol=1e-12)
    assert 0 in report.plot_psth(result).patches[0].get_data().edges
    grid = report.plot_response_grid(result, window=(-1, 2))
    ticks, bars = grid.collections
    assert len(bars.get_paths()) == 20 * 9
    assert (
        len(ticks.get_segments())
        == ((result.time - 2) % PERIOD < 3).sum() - (result.time < 0).sum()
    )
    assert len(grid.patches) == 9
    table = spikegpd.responses(result)
    image = report.plot_response_map(table).images[0].get_array()
    np.testing.assert_allclose(image.ravel(), table.rate - table.baseline_rate)


@pytest.fixture
def experiment(tmp_path):
    onsets = np.arange(2, 48, 3.0)
    rates = [[40, 5], [5, 5]] * 8
    truth = spikegpd.simulator.simulate(50, amplitudes=[14, 9], onsets=onsets, evoked_rate=rates)
    np.save(tmp_path / "a.npy", truth.traces)
    np.save(tmp_path / "b.npy", truth.traces)
    pd.DataFrame({"onset": onsets, "odour": ["=mint", "air"] * 8}).to_csv(tmp_path / "odours.csv")


def rows_of(path):
    with open(path, newline="") as stream:  # noqa: PTH123
        return list(csv.DictReader(stream))


def test_the_command(command, experiment, tmp_path):
    assert command("sort", "a.npy", "--sampling-rate", 15000, "-o", "u.h5")[0] == 0
    assert "no stimuli" in command("responses", "u.h5")[2]
    given = "responses", "u.h5", "--events", "odours.csv", "--baseline", "-2,0"
    status, out, _ = command(*given, "-o", "r.csv", "--figure", "r.pdf", "--bin-width", 0.1)
    assert status == 0
    assert "1 of 4 pairs" in out
    assert [(r["stimulus"], r["responds"]) for r in rows_of("r.csv")[:2]] == [
        ("'=mint", "True"),
        ("air", "False"),
    ]
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")
    assert "--overwrite" in command(*given, "-o", "r.csv")[2]
    assert "input" in command(*given, "-o", "odours.csv", "--overwrite")[2]
    assert command(*given, "-o", "s.csv", "--figure", "s.png", "--bin-width", 0)[0] == 1
    assert not (tmp_path / "s.csv").exists()


def test_a_batch_joins_its_tables_and_new_events_need_no_new_search(
    experiment, tmp_path, monkeypatch
):
    batch, events = tmp_path / "batch.yaml", tmp_path / "odours.csv"
    keys = "output: out\nsampling_rate: 15000\nevents: odours.csv\nreport: false\nexport: csv\n"
    batch.write_text(
        keys + "responses: {window: [0, 0.9]}\nrecordings: [{path: a.npy, sort: true}, b.npy]\n"
    )
    assert [o.status for o in spikegpd.run_batch(batch)] == ["done"] * 2
    rows = rows_of(tmp_path / "out/responses.csv")
    assert list(rows[0])[:4] == ["recording", "unit", "channel", "stimulus"]
    assert [row["recording"] for row in rows] == ["a"] * 4 + ["b"] * 8
    assert rows[0]["responds"] == "True"

    for name in ("sort", "detect"):
        monkeypatch.setattr(spikegpd, name, None)
    events.write_text(events.read_text().replace("=mint", "citral"))
    assert spikegpd.run_batch(batch, dry_run=True)[0].message.startswith("Write")
    assert [o.status for o in spikegpd.run_batch(batch)] == ["done"] * 2
    assert rows_of(tmp_path / "out/responses.csv")[0] == rows[0] | {"stimulus": "citral"}
    assert rows_of(tmp_path / "out/a/spikes.csv")[0]["stimulus"] == "citral"
    assert [o.status for o in spikegpd.run_batch(batch)] == ["up to date"] * 2

    events.write_text("onset\n2000\n")
    assert "line 2" in spikegpd.run_batch(batch)[0].message
    assert len(spikegpd.load(tmp_path / "out/a/spikes.h5").events) == 16
    assert not (tmp_path / "out/responses.csv").exists()
    batch.write_text(keys + "responses:\n  windows: [0, 1]\nrecordings: a.npy\n")
    with pytest.raises(SpikeGPDError, match=r"line 7.*nearest is 'window'"):
        spikegpd.run_batch(batch)
