"""What a report says first, on each kind of result."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import RAW, detect, sort, tetrode
from matplotlib.figure import Figure

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, report
from spikegpd.results import caution
from spikegpd.simulator import simulate


def words(path):
    """The text of a page."""
    html = re.sub(r"<style>.*?</style>", "", Path(path).read_text("utf-8"), flags=re.S)
    return " ".join(re.sub(r"<[^>]*>", " ", html).split())


def first_lines(text):
    return text[: text.index("Summary")]


@pytest.mark.parametrize(("find", "seconds"), [(sort, 20), (detect, 2)])
def test_noise_alone_is_not_called_sound(find, seconds, tmp_path):
    text = words(
        report.write_report(find(simulate(seconds, amplitudes=[]).traces), tmp_path / "r.html")
    )
    assert "Nothing was found" in first_lines(text) and "check the electrode" in first_lines(text)
    assert not re.search("There are no warnings|0 of 0|few false", text)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_found_in_noise_and_something_in_a_few_spikes(seed):
    noise = np.random.default_rng(seed).normal(size=(300_000, 16))
    assert caution(detect(noise)).startswith("Nothing was found")
    assert caution(detect(noise, mad_factor=4))
    assert caution(detect(tetrode(seed=seed).traces, mad_factor=3)).startswith("The law expects")
    assert not caution(detect(simulate(3, seed=1, amplitudes=[30], firing_rate=1.2).traces))
    assert not caution(detect(simulate(20, seed=seed, amplitudes=[10], firing_rate=1).traces))


def test_many_spikes_in_no_single_unit_come_first(tmp_path):
    units = sort(tetrode(20).traces)
    assert not caution(units)
    curated = spikegpd.curate(units, merge=[[0, 1]], discard=[2], labels={3: "good"})
    text = words(report.write_report(curated, tmp_path / "r.html"))
    assert f"{np.mean(units.unit != 3):.0%} of the spikes are in no single unit" in first_lines(
        text
    )
    assert f"No unit {sum(curated.unit < 0)} " in text and "labelled “good”" in text
    assert "No unit is left" in caution(spikegpd.curate(units, discard=units.unit_ids))


@pytest.mark.parametrize(("polarity", "side"), [("negative", "lower"), ("positive", "upper")])
def test_one_polarity_shows_its_fit(polarity, side, tmp_path):
    spikes = detect(tetrode().traces[:, :1] * (1 if side == "lower" else -1), polarity=polarity)
    page = report.write_report(spikes, tmp_path / "r.html").read_text("utf-8")
    assert page[page.index('id="fits"') : page.index('id="time"')].count("<img") == 1
    ax = report.plot_fit(spikes, 0, side=side, ax=Figure().add_subplot())
    assert ax.lines[-1].get_xdata()[0] == spikes.thresholds.value[-1, 0, int(side == "upper")]
    with pytest.raises(SpikeGPDError, match="no fit to show on its"):
        report.plot_fit(spikes, 0, side="upper" if side == "lower" else "lower")
    with pytest.raises(SpikeGPDError, match="only one side"):
        spikes.thresholds.law(-1, 0)


def test_one_unit_on_64_channels(tmp_path):
    traces = np.random.default_rng(0).normal(0, 40, (150_000, 64))
    traces[:, 60:] = simulate(10, amplitudes=[14]).traces
    units = sort(traces, groups=np.arange(64).reshape(-1, 4))
    text = words(report.write_report(units, tmp_path / "r.html"))
    assert "Single units: 1 of 1" in text and "No other unit is near it" in text
    assert "the 4 busiest channels" in text


@pytest.mark.parametrize("bypass", [{"mad_factor": 5}, {"thresholds": [[-200, 200]] * 4}])
def test_a_share_of_false_spikes_that_cannot_act_is_warned_of(bypass):
    with pytest.warns(SpikeGPDWarning, match=f"no effect, as .*{next(iter(bypass))}") as said:
        spikes = detect(tetrode().traces, false_discovery_rate=0.1, **bypass)
    assert str(said[0].message) in spikes.warnings


def test_the_report_and_the_table_of_responses_agree(command):
    onsets = np.arange(2, 44, 4)
    strong = np.arange(len(onsets)) < 8
    simulate(46, amplitudes=[12], onsets=onsets[strong] + 1, evoked_rate=50).traces.tofile("a.raw")
    pd.DataFrame({"onset": onsets, "stimulus": "mint", "dose": 1 + strong}).to_csv(
        "e.csv", index=False
    )
    command("sort", "a.raw", *RAW, "-o", "a.h5")
    assert "no stimuli" in command("report", "a.h5", "--window", "1,2")[2]
    flags = ["--events", "e.csv", "--window", "1,2", "--baseline", "-1,1", "--by", "stimulus,dose"]
    headline = command("responses", "a.h5", *flags)[1].splitlines()[0]
    assert headline.endswith("respond. For 1, the trials are too few to tell.")
    assert command("report", "a.h5", *flags)[0] == 0
    text = words("a.html")
    assert headline in text and "from 1 to 2 s" in text and "no clear effect" not in text
    assert "mint, dose 2 excites unit 0." in text and "mint, dose 1 has too few trials" in text
    assert "The trials of “mint, dose 1” are too few" in text
    assert "input" in command("report", "a.h5", *flags, "-o", "e.csv", "--overwrite")[2]
