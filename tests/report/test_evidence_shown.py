"""The evidence that a card and the viewer show, against the simulation that made the spikes."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, sort, tetrode
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spikegpd
from spikegpd import report
from spikegpd.report._evidence import exhibits
from spikegpd.simulator import simulate


@cache
def units():
    return sort(tetrode(30).traces)


def shown(result, unit):
    return {exhibit.title: exhibit for exhibit in exhibits(result, unit)}


def values(exhibit):
    return [own for own, _ in exhibit.histogram.sets]


@pytest.mark.parametrize("unit", range(4))
def test_one_neuron_leaves_noise_forms_one_heap_and_lies_apart(unit):
    result, evidence = units(), shown(units(), unit)
    (residuals,), expected = values(evidence["Residual"]), evidence["Residual"].histogram.expected
    assert expected(np.median(residuals)) == pytest.approx(0.5, abs=0.3)
    assert len(values(evidence["Stability"])) == 1
    own, other = values(evidence["Nearest unit"])
    assert other.mean() - own.mean() == pytest.approx(result.quality.separation[unit], rel=0.25)
    (sizes,) = values(evidence["Amplitudes"])
    assert sizes.min() > evidence["Amplitudes"].histogram.shaded_to > 0
    period_ms = 1000 * result.quality.refractory_period[unit]
    assert 10 ** evidence["Intervals"].histogram.shaded_to == pytest.approx(period_ms)
    assert evidence["Intervals"].finding.startswith(f"0 of {sum(result.unit == unit) - 1} ")


def test_two_merged_neurons_show_as_two():
    evidence = shown(spikegpd.curate(units(), merge=[[0, 1]], recording=tetrode(30).traces), 0)
    parts = values(evidence["Stability"])
    assert_allclose(sorted(map(len, parts)), np.sort(units().quality.n_spikes[:2]), atol=3)
    assert np.median(values(evidence["Residual"])[0]) > 1.3


def test_amplitudes_are_as_measured_and_stay_so_after_a_split():
    """Noise moves each by about its own SD, which the matcher's amplitudes hide."""
    result = sort(simulate(60, amplitudes=[6], n_channels=1).traces)
    rows = np.flatnonzero(result.unit == 0)
    measured = report.measured_amplitudes(result, rows)
    assert measured.mean() == pytest.approx(result.amplitude[rows].mean(), rel=0.02)
    assert 0.5 < measured.std() / np.median(result.thresholds.noise) < 1.5
    assert measured.std() > 1.5 * result.amplitude[rows].std()
    halves = spikegpd.curate(result, split={0: measured < np.median(measured)})
    assert_allclose(report.measured_amplitudes(halves, rows), measured)
    ax = report.plot_amplitudes(result, 0, ax=Figure().add_subplot())
    assert ax.lines[2].get_ydata()[0] == result.quality.amplitude_limit[0]


def test_no_interval_spans_two_segments():
    result = sort(np.split(tetrode(30).traces, 3), stack="segments")
    (intervals,) = values(shown(result, 0)["Intervals"])
    own = result.unit == 0
    trains = [result.sample_index[own & (result.segment == s)] for s in range(3)]
    assert_allclose(10**intervals, np.concatenate([1000 * np.diff(t) / RATE for t in trains]))


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_release_shows_what_it_kept(version, tmp_path):
    result = spikegpd.load(Path(__file__).parents[1] / f"released/format-{version}.h5")
    evidence = shown(result, int(result.unit_ids[0]))
    assert "earlier release" in evidence["Residual"].finding
    assert "By the evidence" not in report.write_report(result, tmp_path / "r.html").read_text(
        "utf-8"
    )
    assert "not known" in evidence["Amplitudes"].finding
    assert "the usual refractory period of 2.5 ms" in evidence["Intervals"].finding


@pytest.mark.parametrize("count", [1, 2, 9, 15])
def test_a_unit_of_a_few_spikes_has_a_card(count):
    small = spikegpd.curate(units(), split={0: range(count)}, recording=tetrode(30).traces)
    html = report.evidence_html(replace(small, channel_units=("<b>",) * 4), 4)
    assert html.count('class="exhibit"') == 5
    assert "nan" not in html and "size (&lt;b&gt;)" in html
