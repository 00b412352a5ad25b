"""The sorter on random recordings and on real ones. It needs the files of SPIKEGPD_DATA."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from comparison import peers, real, wild
from comparison.hybrid import RATE, bandpass, mad
from comparison.measure import heading, row
from comparison.recordings import SEED, real_trial
from comparison.trains import agreement, paired, trains_of
from scipy import signal, stats

import spikegpd


def sorted_trains(sorter: str, traces: np.ndarray, rate: float) -> list[np.ndarray]:
    if sorter == "spikegpd":
        return trains_of(spikegpd.sort(traces, sampling_rate=rate))
    up = 1 if rate > 12_000 else 2  # the peers' default bands need over 12 kHz
    traces = signal.resample_poly(traces.astype(float), up, 1)
    with tempfile.TemporaryDirectory() as folder:
        found = peers.sort(
            sorter,
            peers.as_tetrode(traces, up * rate).save(
                folder=Path(folder, "x"), verbose=False, **peers.QUIET
            ),
        )
    return [found.get_unit_spike_train(u) / up / rate for u in found.unit_ids]


def random(seed: int, count: int, sorters: list[str]) -> None:
    """Beside other sorters, only the tetrodes among `count` recordings are sorted."""
    scores: dict[tuple[int, str], list[float]] = {}
    seconds: dict[str, list[float]] = {sorter: [] for sorter in sorters}
    for case in map(wild.draw, range(seed, seed + count)):
        wires = case.traces.shape[1]
        for sorter in sorters if wires == 4 or sorters == ["spikegpd"] else ():
            start = time.perf_counter()
            table = agreement(case.trains, sorted_trains(sorter, case.traces, case.rate))
            seconds[sorter].append(time.perf_counter() - start)
            scores.setdefault((wires, sorter), []).extend(paired(table)[case.scored])
    heading("Wires", "Sorter", "Neurons", "Accuracy", "Under 0.8")
    for (wires, sorter), own in sorted(scores.items()):
        row(wires, sorter, len(own), np.mean(own), sum(score < 0.8 for score in own))
    heading("Sorter", "Recordings", "Accuracy", "Median seconds")
    for sorter in sorters:
        own = np.concatenate([values for key, values in scores.items() if key[1] == sorter])
        row(sorter, len(seconds[sorter]), own.mean(), f"{np.median(seconds[sorter]):.1f}")


def nudged(traces: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """As it is, on two other scales, with its wires reordered, with noise, and from later samples."""
    noisy = traces + rng.normal(0, 0.02 * mad(traces), traces.shape)
    changed = [traces * rng.uniform(2, 4), traces * 1e-6, traces[:, rng.permutation(4)], noisy]
    return [traces, *changed, *(traces[k:] for k in rng.integers(1, 15, 3))]


def share_in_no_unit(traces: np.ndarray, found: spikegpd.Sorting) -> float:
    detected, times = spikegpd.detect(traces, sampling_rate=RATE).time, found.time[found.unit >= 0]
    return float(
        np.mean(times.searchsorted(detected + 0.001) == times.searchsorted(detected - 0.001))
    )


def against_labels(seed: int, count: int, sorter: str) -> None:
    rng, cell = np.random.default_rng(seed), []
    for _ in range(count):
        traces, times = real.hc1_recording(rng)
        cell.append(agreement([times], sorted_trains(sorter, traces, 10_000)).max(initial=0))
    traces = real.paper_tetrode()
    if sorter != "spikegpd" and stats.skew(bandpass(traces), axis=None) > 0:
        traces = -traces  # the peers look for troughs
    pouzat = paired(agreement(real.pouzat_trains(), sorted_trains(sorter, traces, RATE)))
    for name, values in (("hc-1's intracellular electrode", cell), ("Pouzat's sorting", pouzat)):
        row(name, sorter, np.mean(values), np.min(values), np.max(values))


def when_nudged(seed: int) -> None:
    rng = np.random.default_rng(seed)
    heading("Tetrode", "Single units", "In every run", "Least agreement", "In no unit")
    for name, traces in (("The trial", real_trial()), ("The paper's", real.paper_tetrode())):
        runs = [spikegpd.sort(each, sampling_rate=RATE) for each in nudged(traces, rng)]
        trains, counts = (
            [trains_of(run) for run in runs],
            [run.quality.single.sum() for run in runs],
        )
        worst = np.concatenate(
            [
                np.min([agreement(own, other).max(axis=1) for other in trains], axis=0)[
                    run.quality.single
                ]
                for run, own in zip(runs, trains, strict=True)
            ]
        )
        steady, hidden = np.mean(worst >= 0.85), share_in_no_unit(traces, runs[0])
        row(name, f"{min(counts)} to {max(counts)}", f"{steady:.0%}", worst.min(), f"{hidden:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["random", "real", "nudged"])
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument(
        "--count", type=int, help="120 random recordings, or 10 draws of hc-1's noise"
    )
    parser.add_argument("--sorters", nargs="+", choices=peers.SORTERS, default=["spikegpd"])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.table == "random":
        random(given.seed, given.count or 120, given.sorters)
    elif given.table == "real":
        heading("Agreement with", "Sorter", "Mean", "Least", "Most")
        for sorter in given.sorters:
            against_labels(given.seed, given.count or 10, sorter)
    else:
        when_nudged(given.seed)
