"""Sorting a crowded probe whose tissue moves. Linux only.

"peers" sorts it beside other sorters, still and drifting. "motion" sets the estimate of the motion
beside SpikeInterface's and the true one. "scale" makes it wider and longer, and "cluster" spreads it
over Dask workers. Two minutes of 384 channels need 5.5 GB of disk.
"""

import argparse
import re
import tempfile
import time
import warnings
from collections import defaultdict
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from comparison import peers
from comparison.crowd import RATE, Crowd
from comparison.measure import cost, heading, row

import spikegpd
from spikegpd.report import new_axes, save_figure
from spikegpd.sorting import _groups
from spikegpd.sorting.model import MOTION, Tissue, TissueFit

PRESETS = ["dredge_fast", "kilosort_like", "nonrigid_fast_and_accurate"]


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def beside_peers(given):
    heading("Seed", "Tissue", "Sorter", "Accuracy", "Good", "Strays", "Seconds")
    for seed in given.seeds:
        for tissue in ("still", "drifting"):
            crowd = Crowd(given.folder, 64, 120, seed, tissue == "still")
            for sorter in given.sorters:
                if sorter == "spikegpd":
                    result, seconds = timed(lambda c=crowd: spikegpd.sort(c.path, **c.settings))
                    score, n_single = crowd.score_of(result)
                    strays = f"{len(score.strays)} ({n_single} single)"
                else:
                    found, seconds = timed(lambda c=crowd, s=sorter: peers.sort(s, c.recording))
                    score = crowd.score(found)
                    strays = len(score.strays)
                good = f"{score.n_good} of {score.n_scored}"
                row(seed, tissue, sorter, score.accuracy, good, strays, f"{seconds:.0f}")


def motion(given):
    from spikeinterface.preprocessing import bandpass_filter, compute_motion

    crowd = Crowd(given.folder, 64, 120, given.seeds[0])
    result = spikegpd.sort(crowd.path, **crowd.settings)
    times, depths = result.motion.time, result.motion.depth
    true = crowd.true_motion(times, depths)

    def error(found):
        return f"{np.sqrt(np.var(found - true, axis=0).mean()):.2f}"

    if given.figure:
        spikegpd.report.plot_motion(result, ax=(ax := new_axes(9, 6)))
        save_figure(ax, given.figure)
    heading("Motion", "Error (µm)", "Seconds", "Accuracy of the sort")
    row("None", error(0 * true), "", "")
    for preset in PRESETS:
        filtered, jobs = bandpass_filter(crowd.recording), peers.QUIET | {"n_jobs": 2}
        found, seconds = timed(lambda f=filtered, p=preset, j=jobs: compute_motion(f, p, **j))
        found = found[0] if isinstance(found, tuple) else found
        table = found.get_displacement_at_time_and_depth(times, depths, grid=True).T
        row(f"SpikeInterface's `{preset}`", error(table), f"{seconds:.0f}", "")
    row("spikegpd's", error(result.motion.displacement), "", crowd.score_of(result)[0].accuracy)

    bins = (np.arange(len(times) + 1).clip(max=len(times) - 1) + 0.5) * MOTION.bin_s
    tissue = Tissue(depths, crowd.true_motion(bins, depths))
    with (
        patch.object(_groups, "initial_motion", lambda *_: tissue),
        patch.object(TissueFit, "solved", lambda _: tissue),
    ):
        result = spikegpd.sort(crowd.path, **crowd.settings)
    row("The true one", error(result.motion.displacement), "", crowd.score_of(result)[0].accuracy)


def scale(given):
    heading("Channels", "Recorded seconds", "Accuracy", "Seconds", "CPU seconds", "Peak MB")
    for size in given.sizes or ["64x120", "256x120", "384x120"]:
        channels, length = map(int, size.split("x"))
        crowd = Crowd(given.folder, channels, length, given.seeds[0])
        flags = ["--sampling-rate", RATE, "--n-channels", channels, "--dtype", "float32"]
        flags += ["--positions", *(f"{x:g},{y:g}" for x, y in crowd.settings["positions"])]
        with tempfile.TemporaryDirectory() as scratch:
            line = ["sort", crowd.path, "-o", output := Path(scratch, "units.h5"), *flags]
            (cpu, peak), seconds = timed(lambda line=line: cost(line))
            accuracy = crowd.score_of(spikegpd.load(output))[0].accuracy
        row(channels, length, accuracy, f"{seconds:.0f}", f"{cpu:.0f}", f"{peak:.0f}")


@contextmanager
def workers(count):
    """The scheduler runs in this process, beside the client."""
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
        yield client


def cpu_seconds(client):
    """Of the calling thread, of Dask's threads in this process, and of the workers."""
    own, theirs = time.thread_time(), sum(client.run(time.process_time).values())
    return np.array([own, time.process_time() - own, theirs])


def seconds_on(count, tasks):
    """At best, for so many workers. A step ends no sooner than its longest task."""
    steps = defaultdict(list)
    for task in tasks:
        spans = [span for span in task["startstops"] if span["action"] == "compute"]
        steps[task["key"].rsplit("-", 1)[0]] += [span["stop"] - span["start"] for span in spans]
    return sum(max(*step, sum(step) / count) for step in steps.values())


def on_cluster(given):
    from distributed import get_task_stream

    short = Crowd(given.folder, 64, 6, given.seeds[0])
    cpu = "CPU seconds: client", "Scheduler", "Workers"
    heading("Channels", "Workers", "Seconds", *cpu, "Peak MB a worker", "Seconds on 50, at best")
    for size, count in product(given.sizes or ["64x120"], given.workers):
        crowd = Crowd(given.folder, *map(int, size.split("x")), given.seeds[0])
        with workers(count) as client:
            spikegpd.sort(short.path, client=client, **short.settings)  # loads the loops
            with get_task_stream(client) as stream:
                before, start = cpu_seconds(client), time.perf_counter()
                spikegpd.sort(crowd.path, client=client, **crowd.settings)
                seconds, used = time.perf_counter() - start, cpu_seconds(client) - before
            peak = max(client.run(peak_mb).values())
        figures = seconds, *used, peak, used[0] + seconds_on(50, stream.data)
        row(size.split("x")[0], count, *(f"{figure:.0f}" for figure in figures))


def peak_mb():
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


TABLES = {"peers": beside_peers, "motion": motion, "scale": scale, "cluster": on_cluster}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[9000, 9001, 9002])
    parser.add_argument("--sorters", nargs="+", choices=peers.SORTERS, default=peers.SORTERS[:2])
    parser.add_argument("--sizes", nargs="+", help="channels x seconds, such as 64x120")
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--figure", type=Path, help="where 'motion' draws its estimate")
    parser.add_argument("--folder", type=Path, help="keeps the recordings for another run")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        given.folder = given.folder or Path(temporary)
        warm_up = Crowd(given.folder, 64, 6, given.seeds[0])
        spikegpd.sort(warm_up.path, **warm_up.settings)  # compiles and loads the loops
        TABLES[given.table](given)
