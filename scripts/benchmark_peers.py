"""Accuracy beside SpikeInterface's detector and other sorters, on tidy and on living neurons.

The recordings have known spikes, with the waveforms and the noise of the public locust trial. That is
downloaded, unless SPIKEGPD_DATA holds it.
"""

import argparse
import itertools
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from comparison import hybrid, living, peers
from comparison.hybrid import RATE, Case
from comparison.measure import heading, row

import spikegpd
from spikegpd.simulator import f1_score
from spikegpd.workflows._locust import NAME, locust_trial

#: The first is SpikeInterface's default.
HIGH_CUTS = 6000, 3000, 1500
#: Samples from a true time to another lobe of its spike
REACH = 40
TIDY_TO_SORT = "steady", "busy", "odour-bursts"


def real_trial() -> np.ndarray:
    path = Path(os.environ.get("SPIKEGPD_DATA", ""), "locust", NAME)
    traces = np.fromfile(path, "<i2").reshape(-1, 4) if path.exists() else locust_trial().read()
    return traces.astype(float)


def families(seed: int) -> dict[str, Iterator[Case]]:
    tidy = (case for case in hybrid.cases(real_trial(), seed) if len(case.spikes))
    return {"Tidy": tidy, "Living": living.cases(real_trial(), seed)}


def on_found_lobes(case: Case, found: np.ndarray) -> np.ndarray:
    """The true times, each unit's moved by the commonest lag of the events around its spikes."""
    marked, lags = np.zeros(len(case.traces) + REACH), np.arange(-REACH, REACH + 1)
    marked[found] = 1
    moved = case.spikes.copy()
    for unit in np.unique(case.units):
        counts = marked[case.spikes[case.units == unit, None] + lags].sum(axis=0)
        moved[case.units == unit] += lags[np.convolve(counts, [1, 2, 3, 2, 1], "same").argmax()]
    return moved


def f1(case: Case, found: np.ndarray) -> float:
    tolerance = peers.TOLERANCE_MS * RATE / 1000
    return float(f1_score(np.sort(found), np.sort(on_found_lobes(case, found)), tolerance))


def detection(seed: int) -> None:
    for family, cases in families(seed).items():
        heading(f"{family} neurons, F1", "spikegpd", "low latency", "SpikeInterface", "Hindsight")
        scores = []
        for case in cases:
            ours = [
                f1(
                    case,
                    spikegpd.detect(
                        case.traces, sampling_rate=RATE, low_latency=quick
                    ).sample_index,
                )
                for quick in (False, True)
            ]
            recording = peers.as_tetrode(case.traces, RATE)
            bands = [peers.detections(recording, case.sign, cut) for cut in HIGH_CUTS]
            hindsight = max(f1(case, found) for band in bands for found in band.values())
            scores.append([*ours, f1(case, bands[0][peers.DEFAULT_K]), hindsight])
            row(case.name, *scores[-1])
        row("**Mean**", *np.mean(scores, axis=0))


def sorting(seed: int, sorters: list[str], names: list[str] | None) -> None:
    tidy, alive = families(seed).values()
    cases = itertools.chain(
        (case for case in tidy if case.name in TIDY_TO_SORT),
        alive,
        [living.on_real_background(real_trial(), seed)],
    )
    heading("Unit accuracy", *sorters)
    scores, seconds = [], []
    for case in (case for case in cases if not names or case.name in names):
        with tempfile.TemporaryDirectory() as folder:
            saved = peers.as_tetrode(case.traces, RATE).save(
                folder=Path(folder, "x"), verbose=False, **peers.QUIET
            )
            scores.append([])
            seconds.append([])
            for sorter in sorters:
                start = time.perf_counter()
                found = peers.sort(sorter, saved)
                seconds[-1].append(time.perf_counter() - start)
                times = on_found_lobes(case, found.to_spike_vector()["sample_index"])
                scores[-1].append(peers.accuracy(peers.as_sorting(times, case.units, RATE), found))
        row(case.name, *scores[-1])
    row("**Mean**", *np.mean(scores, axis=0))
    row("Median seconds", *(f"{value:.0f}" for value in np.median(seconds, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["detection", "sorting"])
    parser.add_argument("--seed", type=int, default=2112)
    parser.add_argument("--sorters", nargs="+", choices=peers.SORTERS, default=peers.SORTERS[:4])
    parser.add_argument("--cases", nargs="+", help="sort only these")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.table == "detection":
        detection(given.seed)
    else:
        sorting(given.seed, given.sorters, given.cases)
