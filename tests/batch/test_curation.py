import numpy as np
import pytest
from helpers import f1, tetrode

import spikegpd
from spikegpd import SpikeGPDError, run_batch
from spikegpd.batch import _work

BATCH = """\
output: results
sampling_rate: 15000
n_channels: 4
dtype: int16
sort: true
report: false
export: [csv, phy]
recordings:
  - path: a.raw
"""


@pytest.fixture
def run(tmp_path):
    """Runs the batch with more lines, after a first run without."""
    for name, traces in zip("ab", np.split(tetrode(30).traces, 2), strict=True):
        traces.tofile(tmp_path / f"{name}.raw")

    def with_lines(lines="", **options):
        (tmp_path / "batch.yaml").write_text(BATCH + lines)
        return run_batch(tmp_path / "batch.yaml", **options)

    assert with_lines()[0].n_units == 4
    return with_lines


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_a_curation_needs_no_new_sort_and_is_not_dropped_unasked(run, tmp_path, monkeypatch):
    monkeypatch.setattr(spikegpd, "sort", None)
    steps = "    curation: {merge: [[0, 1]], labels: {2: good}}\n"
    assert [(o.status, o.n_units) for o in run(steps)] == [("done", 3)]
    assert run(steps)[0].status == "up to date"
    units = np.genfromtxt(tmp_path / "results/a/spikes.csv", delimiter=",", names=True)["unit"]
    assert 1 not in units
    assert "has been curated" in run()[0].message
    assert run(overwrite=True)[0].n_units == 4


def test_a_curated_phy_folder_stops_the_job_before_any_writing(run, tmp_path):
    phy = tmp_path / "results/a/phy"
    groups = phy / "cluster_group.tsv"
    groups.write_text(groups.read_text().replace("3\tgood", "3\tnoise"))
    before = contents(phy.parent)
    (outcome,) = run("    polarity: negative\n", overwrite=True)
    assert outcome.status == "failed" and "curated" in outcome.message
    assert contents(phy.parent) == before
    saved = contents(phy)
    assert run("    curation: results/a/phy\n")[0].n_units == 3
    assert contents(phy) == saved


def test_outputs_change_together_or_not_at_all(run, tmp_path, monkeypatch):
    before, write = contents(tmp_path / "results/a"), _work._write

    def fail_at_the_last(job, result, periods, paths):
        write(job, result, periods, paths[:-1])
        raise OSError("No space left")

    monkeypatch.setattr(_work, "_write", fail_at_the_last)
    assert run("    curation: {discard: [0]}\n")[0].status == "failed"
    assert contents(tmp_path / "results/a") == before
    assert run()[0].status == "up to date"


def test_a_job_takes_the_curated_units_of_an_earlier_one(run, tmp_path):
    later = "  - path: b.raw\n    units: a\n"
    assert [o.n_units for o in run(later)] == [4, 4]
    assert [o.n_units for o in run("    curation: {discard: [1]}\n" + later)] == [3, 3]
    a, b = (spikegpd.load(tmp_path / f"results/{name}/spikes.h5") for name in "ab")
    truth = tetrode(30)
    for unit in (0, 2, 3):
        both = np.r_[a.sample_index[a.unit == unit], b.sample_index[b.unit == unit] + 225_000]
        assert max(f1(both, truth.sample_index[truth.unit == k]) for k in range(4)) > 0.95
    failed = run("    curation: {discard: [9]}\n" + later)
    assert "come from a, which failed" in failed[1].message
    with pytest.raises(SpikeGPDError, match="units"):
        run("    units: b\n  - path: b.raw\n")
