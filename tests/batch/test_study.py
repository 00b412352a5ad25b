"""A batch's joined tables, with what it says of each recording."""

import csv

import numpy as np
import pandas as pd
import pytest

import spikegpd
from spikegpd import SpikeGPDError

HEAD = "output: out\nsampling_rate: 15000\nevents: odours.csv\nsort: true\nreport: false\n"
ANIMALS = """\
metadata: {treatment: saline, "=lab": "@home"}
recordings:
  - {path: a.npy, metadata: {animal: 007, depth: -50}}
  - {path: b.npy, metadata: {animal: "=L2", treatment: PCT}}
"""


@pytest.fixture
def run(tmp_path):
    onsets = np.arange(2, 37, 3.0)
    truth = spikegpd.simulator.simulate(38, amplitudes=[14, 9], onsets=onsets, evoked_rate=[40, 5])
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", truth.traces)
    events = pd.DataFrame({"onset": onsets, "odour": "mint", "dose": [1e-3, 0.1] * 6, "trial": 1})
    events.to_csv(tmp_path / "odours.csv", sep=";", decimal=",", index=False)

    def run(text, head=HEAD):
        (tmp_path / "study.yaml").write_text(head + text)
        return [outcome.status for outcome in spikegpd.run_batch(tmp_path / "study.yaml")]

    return run


def cells(path, *columns):
    with path.open(newline="") as stream:
        return [tuple(row[name] for name in columns) for row in csv.DictReader(stream)]


def test_metadata_and_by_reach_the_tables_and_sort_nothing_again(run, tmp_path, monkeypatch):
    responses, units = tmp_path / "out/responses.csv", tmp_path / "out/units.csv"
    assert run("responses: true\n" + ANIMALS) == ["done"] * 2
    facts = [("007", "saline", "-50", "'@home")] * 2 + [("'=L2", "PCT", "", "'@home")] * 2
    for path in (responses, units):
        assert cells(path, "animal", "treatment", "depth", "'=lab") == facts
    quality = spikegpd.load(tmp_path / "out/b/spikes.h5").quality
    np.testing.assert_allclose(pd.read_csv(units).width[2:], quality.width)
    assert len(pd.read_csv(responses).merge(pd.read_csv(units), on=["recording", "unit"])) == 4

    monkeypatch.setattr(spikegpd, "sort", None)
    written = (tmp_path / "out/a/spikes.h5").stat().st_mtime_ns
    assert run("responses: true\n" + ANIMALS.replace("PCT", "TTX")) == ["up to date"] * 2
    assert cells(units, "treatment")[-1] == cells(responses, "treatment")[-1] == ("TTX",)
    assert run(ANIMALS.replace('{animal: "=L2", treatment: PCT}', "null")) == ["up to date"] * 2
    assert cells(units, "treatment")[1:3] == [("saline",), ("",)]
    assert run("responses: {by: [treatment, dose, event_trial]}\n" + ANIMALS) == ["done"] * 2
    assert cells(responses, "unit", "dose", "pattern", "event_trial")[:4] == [
        ("0", "0.001", "excited", "1"),
        ("0", "0.1", "excited", "1"),
        ("1", "0.001", "", "1"),
        ("1", "0.1", "", "1"),
    ]
    assert (tmp_path / "out/a/spikes.h5").stat().st_mtime_ns == written

    units.write_text("my notes")
    with pytest.raises(SpikeGPDError, match="units.csv was not written by this batch"):
        run(ANIMALS)
    assert units.read_text() == "my notes"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("responses:\n  by: [stimulus, doze]\n", "line 7: .*'doze'.*stimulus, dose, event_trial"),
        *(
            (f"metadata:\n  a: 1\n  {name}: 1\n", f"line 8: '{name}' is a column")
            for name in ("dose", "rate")
        ),
        ("metadata: {recording: 1}\n", "other than: recording, unit, channel, .*pattern.*width"),
        ("metadata: {animal: [a, b]}\n", "line 6: metadata cannot be"),
    ],
)
def test_a_wrong_column_is_refused_before_any_work(run, tmp_path, text, cause):
    with pytest.raises(SpikeGPDError, match=cause):
        run(text + "recordings: [a.npy]\n")
    assert not (tmp_path / "out").exists()


def test_no_metadata_can_take_a_column_of_the_tables(run, tmp_path):
    run("responses: true\nrecordings: [a.npy]\n")
    for name in {
        *pd.read_csv(tmp_path / "out/units.csv"),
        *pd.read_csv(tmp_path / "out/responses.csv"),
    }:
        with pytest.raises(SpikeGPDError, match="is a column already"):
            run(f"metadata: {{{name}: 1}}\nrecordings: [a.npy]\n")


def test_a_batchs_report_agrees_with_its_table_and_its_index_names_an_empty_result(run, tmp_path):
    np.save(tmp_path / "b.npy", spikegpd.simulator.simulate(38, amplitudes=[]).traces)
    run("responses: {by: [dose]}\n" + ANIMALS, HEAD.replace("report: false", "report: true"))
    table = pd.read_csv(tmp_path / "out/responses.csv")
    a, b, index = (
        (tmp_path / "out" / name).read_text("utf-8")
        for name in ("a/report.html", "b/report.html", "index.html")
    )
    assert f"{table.responds.sum()} of 4 pairs of unit and condition respond" in a
    assert "Nothing was found" in b and "respond to" not in b
    assert index.count("was found") == 1
