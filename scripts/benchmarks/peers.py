"""Accuracy beside SpikeInterface's detector and other sorters, on tidy and on living neurons."""

import argparse
import itertools
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from comparison import living, peers
from comparison.hybrid import RATE, Case
from comparison.measure import heading, row
from comparison.recordings import SEED, TOLERANCE_MS, families, on_found_lobes, real_trial

import spikegpd
from spikegpd.simulator import f1_score

#: The first is SpikeInterface's default.
HIGH_CUTS = 6000, 3000, 1500
TIDY_TO_SORT = "steady", "busy", "odour-bursts"


def f1(case: Case, found: np.ndarray) -> float:
    tolerance = TOLERANCE_MS * RATE / 1000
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
                folder=Path(folder, "x"), verbose=False, chunk_duration="60s", **peers.QUIET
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
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--sorters", nargs="+", choices=peers.SORTERS, default=peers.SORTERS[:4])
    parser.add_argument("--cases", nargs="+", help="sort only these")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.table == "detection":
        detection(given.seed)
    else:
        sorting(given.seed, given.sorters, given.cases)
