import csv
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import STIMULI, STIMULI_OF_PART_2, assert_same, detect, tetrode

import spikegpd
from spikegpd import SpikeGPDError, run_batch
from spikegpd.batch._ledger import claimed

CONFIGS = Path(__file__).parents[2] / "configs"
pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")


def statuses(batch, **options):
    return [outcome.status for outcome in run_batch(batch, **options)]


def edit(batch, old, new):
    batch.write_text(batch.read_text().replace(old, new))


def many(batch, count):
    for n in range(count):
        shutil.copy(batch.parent / "data/a.raw", batch.parent / f"data/c{n}.raw")


def assert_whole(output):
    """Whatever passes for a result is one."""
    for path in output.glob("[ac]*/spikes.h5"):
        np.testing.assert_array_equal(spikegpd.load(path).time, detect(tetrode(4, 0).traces).time)
    for path in output.glob("*/spikes.csv"):
        assert len(path.read_text().splitlines()) == 1 + len(spikegpd.load(path.with_suffix(".h5")))


def test_a_sorting_batch_with_every_export(batch, command):
    pytest.importorskip("pynwb")
    edit(batch, "export: [csv]", "sort: true\nexport: [csv, phy, nwb]")
    assert "Sort, and write spikes.h5" in command("run", batch, "--dry-run")[1]
    assert not Path("results").exists()
    assert command("run", batch)[0] == 0
    assert {"spikes.h5", "spikes.csv", "spikes.nwb", "phy"} <= {
        p.name for p in Path("results/b").iterdir()
    }
    alone = spikegpd.sort(tetrode(4, 1).traces, sampling_rate=15_000)
    assert_same(spikegpd.load("results/b/spikes.h5"), alone, skip=["source"])
    rows = list(csv.DictReader(Path("results/summary.csv").read_text().splitlines()))
    assert (rows[1]["name"], rows[1]["n_units"]) == ("b", str(alone.n_units))
    assert "b: done" in Path("results/batch.log").read_text()


def test_a_rerun_does_only_what_changed(batch):
    output = batch.parent / "results"
    assert statuses(batch) == ["done"] * 2
    assert statuses(batch) == statuses(batch, dry_run=True) == ["up to date"] * 2
    written = (output / "a/spikes.h5").stat().st_mtime_ns
    (output / "a/spikes.csv").unlink()
    assert statuses(batch) == ["done", "up to date"]
    assert (output / "a/spikes.h5").stat().st_mtime_ns == written
    tetrode(4, 2).traces.tofile(batch.parent / "data/b.raw")
    assert statuses(batch) == ["up to date", "done"]
    (output / "a/spikes.h5").write_bytes(b"damaged")
    assert statuses(batch) == ["done", "up to date"]
    edit(batch, "export: [csv]", "polarity: positive")
    assert statuses(batch) == ["done"] * 2
    assert not (output / "a/spikes.csv").exists()


@pytest.mark.parametrize("change", ["", "polarity: positive"])
def test_a_damaged_result_is_made_again_and_kept(batch, change):
    run_batch(batch)
    with h5py.File(path := batch.parent / "results/a/spikes.h5", "r+") as file:
        file["spikes/sample_index"][0] += 1
    damaged = path.read_bytes()
    edit(batch, "export", f"{change}\nexport")
    assert "Detect, and write spikes.h5" in run_batch(batch, dry_run=True)[0].message
    outcome = run_batch(batch)[0]
    assert (outcome.status, len(spikegpd.load(path))) == ("done", outcome.n_spikes)
    assert "was damaged" in outcome.warnings[-1]
    assert path.with_name("spikes.h5.damaged").read_bytes() == damaged


def test_dropping_glitches_needs_no_new_search(batch, monkeypatch):
    for path in batch.parent.glob("data/*.raw"):
        traces = np.fromfile(path, "<i2").reshape(-1, 4)
        traces[:, 3] = np.isin(np.arange(len(traces)), np.r_[9000:9010, 15_000:20_000])
        traces.tofile(path)
    edit(batch, "export", "trigger: 3\nexport")
    assert "far shorter" in run_batch(batch)[0].warnings[0]
    edit(batch, "export", "min_pulse_duration: 0.1\nexport")
    monkeypatch.setattr("spikegpd.detect", None)
    assert not run_batch(batch)[0].warnings
    result = spikegpd.load(batch.parent / "results/a/spikes.h5")
    assert (result.onsets, result.source["options"]["min_pulse_duration"]) == (((1,),), 0.1)
    assert "Dropped" in result.source["trigger"][0]


def test_one_failure_stops_nothing(batch, command):
    (batch.parent / "data/=bad.raw").write_bytes(b"123")
    status, _, err = command("run", batch)
    assert status == 1
    assert "Error: =bad:" in err
    assert Path("results/b/spikes.csv").exists()
    assert "'=bad,failed" in Path("results/summary.csv").read_text()


def test_other_peoples_work_is_kept(batch):
    output = batch.parent / "results"
    (output / "a").mkdir(parents=True)
    (output / "a/spikes.csv").write_text("mine")
    edit(batch, "[csv]", "[csv, phy]")
    assert statuses(batch) == ["failed", "done"]
    (output / "b/phy/cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n")
    assert statuses(batch) == ["failed", "up to date"]
    assert (output / "a/spikes.csv").read_text() == "mine"
    edit(batch, "export", "polarity: negative\nexport")
    first, second = run_batch(batch, overwrite=True)
    assert (first.status, second.status) == ("done", "failed")
    assert "curated" in second.message
    assert "good" in (output / "b/phy/cluster_group.tsv").read_text()
    with pytest.raises(SpikeGPDError, match="not written by this batch"):
        run_batch(shutil.copy(batch, batch.with_name("other.yaml")))


def test_two_runs_cannot_share_an_output(batch):
    with (
        claimed(batch.parent / "results", wait=False),
        pytest.raises(SpikeGPDError, match="Another run"),
    ):
        run_batch(batch)


def test_runs_that_are_killed_resume(batch):
    many(batch, 30)
    output = batch.parent / "results"
    for done in (1, 5, 12):
        with subprocess.Popen(
            [sys.executable, "-m", "spikegpd", "run", batch], stderr=subprocess.DEVNULL
        ) as process:
            while process.poll() is None and len(list(output.glob("*/spikes.h5"))) < done:
                time.sleep(0.001)
            process.kill()
        assert_whole(output)
    assert set(statuses(batch)) == {"done", "up to date"}
    assert len(list(output.glob("*/spikes.csv"))) == 32
    assert not list(output.rglob(".partial*"))
    assert_whole(output)


def test_a_full_disk_leaves_nothing_half_written(batch):
    pytest.importorskip("resource")
    detect(tetrode(4, 0).traces)
    code = """
import resource, sys, spikegpd.cli
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
sys.exit(spikegpd.cli.main())
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", code, "run", batch], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "Cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(batch.parent.glob("results/*/spikes.*"))
    assert statuses(batch) == ["done"] * 2


def test_a_cluster_that_loses_a_worker_gives_the_same_results(batch, command):
    distributed = pytest.importorskip("distributed")
    many(batch, 4)
    edit(batch, "export", "sort: true\nexport")
    run_batch(batch)
    local = (batch.parent / "results").rename(batch.parent / "local")
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "n_workers": 0}
    with (
        distributed.LocalCluster(
            **options, scheduler_kwargs={"dashboard": False}, processes=False
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        address = cluster.scheduler_address
        line = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
        ]
        workers = [
            subprocess.Popen(line, stderr=subprocess.DEVNULL, env=os.environ) for _ in range(2)
        ]

        def kill_one():
            while len(list(batch.parent.glob("results/*/"))) < 3 and workers[0].poll() is None:
                time.sleep(0.01)
            workers[0].kill()

        try:
            client.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_one, daemon=True).start()
            assert command("run", batch, "--scheduler", address)[0] == 0
            assert workers[0].poll() is not None
            assert set(statuses(batch, client=client)) == {"up to date"}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    for path in local.glob("*/spikes.h5"):
        assert_same(
            spikegpd.load(batch.parent / "results" / path.relative_to(local)), spikegpd.load(path)
        )


def test_the_examples_run(tmp_path):
    pytest.importorskip("pynwb")
    configs = shutil.copytree(
        CONFIGS, tmp_path / "configs", ignore=shutil.ignore_patterns("results", "data")
    )
    first, second = np.split(tetrode(8).traces, 2)
    order = [*STIMULI, *STIMULI_OF_PART_2]
    for part, traces in enumerate((first, second), 1):
        (configs / f"data/day{part}").mkdir(parents=True)
        np.hstack([traces, tetrode(4, 1).traces]).tofile(configs / f"data/day{part}/session.raw")
        with h5py.File(configs / f"data/locust20010214_part{part}.hdf5", "w") as file:
            file.attrs["LabBook"] = "notes"
            for name, trace in zip(["02", "03", "05", "07"], traces.T, strict=True):
                for stimulus in (STIMULI, STIMULI_OF_PART_2)[part - 1]:
                    file[f"{stimulus}/trial_01/ch{name}"] = np.roll(
                        trace, 99 * order.index(stimulus)
                    )
                    file[stimulus].attrs["log_file_content"] = (
                        "trial length: 4 sec\ndelay to odor: 2 sec"
                    )
    outcomes = [outcome for path in sorted(configs.glob("*.yaml")) for outcome in run_batch(path)]
    assert [(o.name, o.status) for o in outcomes] == [
        (n, "done") for n in ("tetrode-B", "simulated", "session", "day2")
    ]
    assert list(spikegpd.load(outcomes[0].folder / "spikes.h5").segment_stimuli) == order
    assert 'href="./day2/report.html"' in (configs / "results/tetrodes/index.html").read_text()
    assert min(o.n_units for o in outcomes) >= 3


@pytest.mark.usefixtures("impatient_dask")
def test_a_lost_scheduler_is_named_and_a_rerun_resumes(batch, monkeypatch):
    monkeypatch.setattr("spikegpd.cluster._connection.CONNECT_SECONDS", 2)
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "n_workers": 0}
    with distributed.LocalCluster(
        **options, scheduler_kwargs={"dashboard": False}, processes=False
    ) as cluster:

        def close_once_it_has_the_jobs():
            while len(cluster.scheduler.tasks) < 2:
                time.sleep(0.01)
            cluster.sync(cluster.scheduler.close)

        threading.Thread(target=close_once_it_has_the_jobs, daemon=True).start()
        outcomes = run_batch(batch, scheduler=cluster.scheduler_address)
    assert all("scheduler was lost" in o.message and "resumes" in o.message for o in outcomes)
    assert statuses(batch) == ["done"] * 2
