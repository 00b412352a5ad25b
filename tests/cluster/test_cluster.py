"""One recording on a real cluster of processes."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, RAW, assert_same, probe, probe_positions, tetrode

import spikegpd
from spikegpd.cluster import spread
from spikegpd.detection._parameters import STREAM
from spikegpd.errors import SpikeGPDError
from spikegpd.simulator import simulate

distributed = pytest.importorskip("distributed")
LAYOUT = {"sampling_rate": RATE, "n_channels": 4, "dtype": "int16"}
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.errors.SpikeGPDWarning")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def n_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_a_moving_probe_gives_the_result_of_one_machine(client, tmp_path):
    probe().traces[: round(18 * RATE)].tofile(path := tmp_path / "probe.raw")
    settings = LAYOUT | {"n_channels": 24, "dtype": "float32", "positions": probe_positions()}
    before, shares = n_done(client), []
    shared = spikegpd.sort(path, client=client, progress=shares.append, **settings)
    assert_same(shared, spikegpd.sort(path, **settings))
    assert np.ptp(shared.motion.displacement) > 10
    assert all(count > before[worker] + 10 for worker, count in n_done(client).items())
    assert shares == sorted(shares) and shares[-1] == 1 and len(set(shares)) > 30


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"waveforms": True, "reference": "median", "blank": [[3, 4.5]]},
        {"mad_factor": 5, "channels": [2, 0]},
        {"baseline": (1, 9), "mains": 50},
    ],
    ids=str,
)
def test_detection_gives_the_result_of_one_machine(client, tmp_path, monkeypatch, settings):
    monkeypatch.setitem(vars(STREAM), "values_per_read", 300_000)
    traces = tetrode(30).traces
    hum = 400 * np.sin(2 * np.pi * 50 * np.arange(len(traces)) / RATE) ** 301
    (traces + hum[:, None]).astype("int16").tofile(path := tmp_path / "trial.raw")
    shared = spikegpd.detect(path, client=client, **LAYOUT, **settings)
    assert len(shared) > 100 and len(shared.mains)
    assert_same(shared, spikegpd.detect(path, **LAYOUT, **settings))


def test_segments_groups_and_known_units_give_the_result_of_one_machine(client, tmp_path):
    paths = [tmp_path / f"trial_{k}.raw" for k in range(2)]
    for k, path in enumerate(paths):
        np.hstack([simulate(8, seed=2 * k + g).traces for g in range(2)]).tofile(path)
    settings = LAYOUT | {"n_channels": 8, "stack": "segments", "groups": [range(4), range(4, 8)]}
    first = spikegpd.sort(paths, **settings)
    assert_same(spikegpd.sort(paths, client=client, **settings), first)
    settings["units"] = first
    assert_same(spikegpd.sort(paths, client=client, **settings), spikegpd.sort(paths, **settings))


def test_the_client_reads_next_to_nothing(client, tmp_path, monkeypatch):
    tetrode(30).traces.tofile(path := tmp_path / "trial.raw")
    recording, counts = spikegpd.open_recording(path, **LAYOUT), []
    read = recording.read_raw
    monkeypatch.setattr(
        recording, "read_raw", lambda a, b, s: counts.append(b - a) or read(a, b, s)
    )
    assert len(spikegpd.detect(recording, client=client, mains="off", band="usual")) > 100
    assert 0 < sum(counts) < 0.3 * recording.n_samples(0)


@pytest.mark.parametrize("verb", ["detect", "sort"])
def test_the_command_takes_a_scheduler(client, command, raw_file, verb):
    before = sum(n_done(client).values())
    address = client.scheduler.address
    assert command(verb, raw_file, *RAW, "-o", "shared.h5", "--scheduler", address)[0] == 0
    assert sum(n_done(client).values()) > before
    assert command(verb, raw_file, *RAW, "-o", "alone.h5")[0] == 0
    assert_same(spikegpd.load("shared.h5"), spikegpd.load("alone.h5"))


def test_a_killed_worker_costs_only_its_own_pieces(client, raw_file, tmp_path):
    def work(number):
        with (tmp_path / "started").open("a") as log:
            print(number, file=log)
        if number == 20 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        time.sleep(0.01)
        return number**2

    class ByValue:
        def __reduce__(self):
            import cloudpickle

            return cloudpickle.loads, (cloudpickle.dumps(work),)

    with spread(spikegpd.open_recording(raw_file, **LAYOUT), client, None) as (_, tasks):
        assert list(tasks.map(ByValue(), range(60))) == [number**2 for number in range(60)]
    assert 60 < len((tmp_path / "started").read_text().split()) <= 70
    client.wait_for_workers(2, timeout=120)


def test_a_sort_that_loses_a_worker_gives_the_same_result(client, tmp_path):
    tetrode(30).traces.tofile(path := tmp_path / "trial.raw")
    victims = list(client.run(os.getpid).values())[:1]

    def kill_once(share):
        if share > 0.3 and victims:
            os.kill(victims.pop(), 9)

    shared = spikegpd.sort(path, client=client, progress=kill_once, **LAYOUT)
    assert not victims
    assert_same(shared, spikegpd.sort(path, **LAYOUT))
    client.wait_for_workers(2, timeout=120)


def refused(message, source, client, **settings):
    """In one line, and before any work."""
    shares = []
    for find in (spikegpd.detect, spikegpd.sort):
        with pytest.raises(SpikeGPDError, match=message) as caught:
            find(source, client=client, progress=shares.append, **settings)
        assert "\n" not in str(caught.value) and not shares


def test_what_cannot_be_shared_is_refused(client, raw_file):
    refused("not a file. Save it", tetrode().traces, client, sampling_rate=RATE)
    refused("distributed.Client, or a scheduler's address", raw_file, 4, **LAYOUT)
    refused("low.latency", raw_file, client, low_latency=True, **LAYOUT)


def test_a_file_that_the_workers_cannot_see(client, raw_file):
    recording = spikegpd.open_recording(raw_file, **LAYOUT)
    elsewhere = raw_file.with_name("elsewhere.raw")
    recording.source["paths"] = [str(elsewhere)]
    refused("cannot see .*elsewhere.raw.* all workers share", recording, client)
    tetrode(seed=1).traces.tofile(elsewhere)
    refused("other samples in .*elsewhere.raw", recording, client)


def test_a_scheduler_that_cannot_be_reached(command, raw_file, monkeypatch):
    monkeypatch.setattr("spikegpd.cluster._connection.CONNECT_SECONDS", 1)
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        address = cluster.scheduler_address
    status, _, said = command("sort", raw_file, *RAW, "--scheduler", address, "-o", "units.h5")
    assert status and f"Cannot reach a scheduler at {address}" in said
    assert len(said.strip().splitlines()) == 1 and not Path("units.h5").exists()


def test_a_worker_with_another_version(client, raw_file):
    def set_version(version):
        import spikegpd

        spikegpd.__version__ = version

    worker = sorted(client.nthreads())[:1]
    client.run(set_version, "0.0.1", workers=worker)
    try:
        refused(f"{worker[0]} has spikegpd 0.0.1.*same version", raw_file, client, **LAYOUT)
    finally:
        client.run(set_version, spikegpd.__version__)


@pytest.mark.usefixtures("impatient_dask")
def test_the_work_waits_for_the_first_worker_and_ends_with_the_scheduler(raw_file, tmp_path):
    np.hstack([tetrode().traces] * 2).tofile(path := tmp_path / "two.raw")
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        line = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        line += ["--nthreads=2", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        with subprocess.Popen(line, stderr=subprocess.DEVNULL) as worker:
            try:
                shared = spikegpd.detect(raw_file, client=client, **LAYOUT)
                assert_same(shared, spikegpd.detect(raw_file, **LAYOUT))

                def close_scheduler(share):
                    if share > 0.1 and cluster.scheduler.status.name == "running":
                        cluster.sync(cluster.scheduler.close)

                settings = LAYOUT | {"n_channels": 8, "groups": [range(4), range(4, 8)]}
                with pytest.raises(SpikeGPDError, match="scheduler was lost"):
                    spikegpd.sort(path, client=client, progress=close_scheduler, **settings)
            finally:
                worker.kill()
