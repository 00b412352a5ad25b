import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import RAW, detect, tetrode
from matplotlib.figure import Figure

import spikegpd
from spikegpd import report
from spikegpd.batch import Outcome
from spikegpd.report._page import write_index
from spikegpd.results import stacked
from spikegpd.simulator import simulate

NAME = '<script>document.body.remove()</script> $\\frac{ "電極'


def axes():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def trials():
    """Four trials of a unit at 2 Hz, and at 60 Hz for the second after the onset."""
    traces = simulate(
        16, amplitudes=[14], firing_rate=lambda t: np.where(abs(t % 4 - 1.5) < 0.5, 73, 2)
    ).traces
    return spikegpd.sort(
        np.split(traces, 4),
        sampling_rate=15_000,
        stack="segments",
        onsets=[[1.0]],
        blank={"0": [(1, 2)]},
    )


def test_the_histogram_is_a_rate_over_the_time_searched(trials):
    ax = axes()
    assert report.plot_psth(trials, unit=0, ax=ax) is ax
    rates, edges, _ = ax.patches[0].get_data()
    assert edges[[0, -1]].tolist() == [-1, 3]
    middles = (edges[:-1] + edges[1:]) / 2
    assert rates[(middles > 0) & (middles < 1)].mean() == pytest.approx(60, rel=0.15)
    assert rates[middles > 1].mean() < 5
    assert (
        len(report.plot_raster(trials, unit=0, ax=axes()).lines[0].get_xdata())
        == (trials.unit == 0).sum()
    )


def test_rates_over_time_leave_masked_time_out():
    spikes = detect(simulate(12, amplitudes=[14], firing_rate=50).traces, blank=[(8, 9.5)])
    assert report.plot_rates(spikes, ax=axes()).lines[0].get_ydata() == pytest.approx(43, rel=0.35)


def test_the_autocorrelogram_counts_pairs(trials):
    counts = report.plot_autocorrelogram(trials, 0, ax=axes()).patches[1].get_data()[0]
    samples = (trials.sample_index + 10**6 * trials.segment)[trials.unit == 0]
    lags = np.abs(samples[:, None] - samples)
    assert counts.sum() == pytest.approx(((lags > 0) & (lags <= 750)).sum(), abs=6)
    assert counts[38:42].sum() == 0


def test_the_page_in_a_browser(trials, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs Chromium on the PATH")
    result = replace(
        trials,
        channel_names=(NAME, "1", "2", "3"),
        segment_stimuli=(NAME, NAME, "air", "air"),
        warnings=(NAME,),
    )
    page = report.write_report(result, tmp_path / "report.html")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    )
    flags += "--disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(
        line, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    text = re.sub(r'="[^"]*"', "", dom)
    assert "<script" not in text
    for expected in (
        "Warning: &lt;script&gt;",
        "Stimulus &lt;script&gt;",
        "Stimulus air",
        "Unit 0: single unit",
        "Debbabi",
    ):
        assert expected in text
    assert {link[:5] for link in re.findall(r'src="([^"]*)', dom)} == {"data:"}


def test_a_report_outlives_its_recording(command, raw_file):
    assert (
        command("detect", raw_file, *RAW, "--channels", "0", "-o", "spikes.h5", "--report")[0] == 0
    )
    assert "The filtered signal" in Path("spikes.html").read_text()
    assert "already exists" in command("report", "spikes.h5")[2]
    assert "input" in command("report", "spikes.h5", "-o", "spikes.h5", "--overwrite")[2]
    assert ".html" in command("report", "spikes.h5", "-o", "other.h5")[2]
    assert "not a name" in command("export", "spikes.h5", "--to", "csv", "-o", "other.h5")[2]
    raw_file.rename("moved.raw")
    tetrode(seed=1).traces.tofile(raw_file)
    assert "other samples" in command("export", "spikes.h5", "--to", "phy")[2]
    assert "other samples" in command("report", "spikes.h5", "-o", "replaced.html")[2]
    raw_file.unlink()
    assert command("report", "spikes.h5", "-o", "without.html")[0] == 0
    assert "traces cannot be shown" in Path("without.html").read_text()
    assert command("report", "spikes.h5", "-o", "with.html", "--recording", "moved.raw")[0] == 0
    assert "The filtered signal" in Path("with.html").read_text()


@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
@pytest.mark.parametrize(
    "traces", [np.zeros((0, 2)), np.zeros((20_000, 12)), tetrode().traces[:5000, 0]]
)
def test_a_result_with_little_in_it(traces, tmp_path):
    recording = spikegpd.open_recording(traces, sampling_rate=15_000)
    page = report.write_report(
        spikegpd.sort(recording, onsets=[[0.1]]), tmp_path / "r.html", recording=recording
    )
    assert "0 units" in page.read_text()


def test_an_hour_of_384_channels_stays_small(tmp_path):
    rng = np.random.default_rng(0)
    second = detect(rng.normal(size=(15_000, 384)))
    windows, edges = stacked([second.thresholds] * 1800), np.arange(1801) * 30_000
    windows = replace(
        windows,
        start=edges[:-1],
        stop=edges[1:],
        noise=windows.noise * rng.uniform(1, 2, (1800, 384)),
    )
    n = 2_000_000
    hour = replace(
        second,
        thresholds=windows,
        segment_lengths=edges[-1:],
        sample_index=np.sort(rng.integers(0, edges[-1], n)),
        channel=rng.integers(0, 384, n),
        segment=np.zeros(n, np.int32),
        amplitude=-np.ones(n),
    )
    page = report.write_report(hour, tmp_path / "r.html")
    assert page.stat().st_size < 3e6
    assert page.read_text().count("<img") == 7


def test_the_index_puts_failures_and_warnings_first(tmp_path):
    outcomes = [
        Outcome(folder=tmp_path / "fine", paths=(), status="done"),
        Outcome(folder=tmp_path / "doubted", paths=(), status="done", warnings=(NAME,)),
        Outcome(folder=tmp_path / "broken", paths=(), status="failed", message=NAME),
    ]
    page = write_index(outcomes, tmp_path / "index.html").read_text(encoding="utf-8")
    assert re.findall("broken|doubted|fine|<script", page) == ["broken", "doubted", "fine"]


def test_a_cross_correlogram_counts_pairs_by_their_signed_lag():
    spikes = detect(tetrode(30).traces)
    own, other = np.flatnonzero(spikes.channel == 0), np.flatnonzero(spikes.channel != 0)
    lags = (spikes.time[other] - spikes.time[own, None]).ravel()
    counts = report.correlogram(spikes, own, other)
    assert counts.sum() > 100
    assert np.abs(counts.cumsum() - np.histogram(lags, report.LAGS)[0].cumsum()).max() <= 2


def test_the_answers_come_first(tmp_path):
    def rate(t):
        return np.where(abs(t % 4 - 2.5) < 0.5, 60, 3)

    traces = simulate(40, amplitudes=[10, 14], firing_rate=rate).traces
    events = {"onset": np.arange(2, 40, 4), "stimulus": "mint"}
    units = spikegpd.sort(traces, sampling_rate=15_000, events=events)
    page = report.write_report(units, tmp_path / "a.html").read_text(encoding="utf-8")
    first = page[: page.index("<img")]
    assert "There are no warnings" in first and "<b>2 of 2</b>" in first
    assert "mint excites unit 0, 1." in first
    assert page.count('<section class="card') == 2
