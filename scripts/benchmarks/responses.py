"""The test for responses: its false flags, its patterns and latencies, real neurons, and its time."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from comparison import cells
from comparison.measure import heading, row
from comparison.real import data
from numpy.random import Generator
from scipy.stats import false_discovery_control

import spikegpd

#: The trials, the window and the baseline
DESIGNS = ((8, (0, 1), (-2, 0)), (20, (0, 1), (-2, 0)), (12, (0, 2), (-0.5, 0)))
#: The rate at rest, the steps, and the pattern
RESPONSES = {
    "5 Hz to 35": (5, [(0.2, 1, 35)], "excited"),
    "25 Hz to silence": (25, [(0.137, 0.6, 0)], "inhibited"),
    "A burst and a pause that cancel": (12, [(0.1, 0.3, 54), (0.3, 1, 0)], "excited, inhibited"),
    "A pause and a rebound": (20, [(0.15, 0.4, 2), (0.4, 0.7, 50)], "inhibited, excited"),
    "One spike a trial within 5 ms, on 10 Hz": (10, [(0.423, 0.428, 200)], "excited"),
    "10 Hz to 16": (10, [(0.2, 1, 16)], "excited"),
}
ONSETS = {"locust20010214": 10.0, "locust20000613": 3.0}


def false_flags(rng: Generator, tables: int = 3000, rows: int = 10) -> None:
    """Each table is an experiment of its own, in turn with each design."""
    heading("The cell", "p-values under 0.05", "Under 0.01", "Tables with any flag")
    kinds = [(name, fire, False) for name, fire in cells.UNRESPONSIVE.items()]
    kinds.append(("Bursts, with masks in every trial", cells.bursting, True))
    for name, fire, is_masked in kinds:
        found = []
        for trials, window, baseline in DESIGNS:
            for _ in range(tables // len(DESIGNS) // 10):
                trains = [fire(rng, cells.PERIOD * trials) for _ in range(10 * rows)]
                masked = cells.masked_stretches(rng, trials) if is_masked else None
                result = cells.result_of(trains, trials, masked=masked)
                found.append(spikegpd.responses(result, window=window, baseline=baseline).p_value)
        p = np.reshape(found, (-1, rows))
        flagged = (false_discovery_control(p, axis=1) <= 0.05).any(axis=1)
        row(name, *(f"{np.mean(share):.1%}" for share in (p <= 0.05, p <= 0.01, flagged)))


def patterns(rng: Generator, trials: int = 20) -> None:
    heading("The response", "Flagged", "Right pattern", "Median error of latency", "Within 10 ms")
    for name, (rest, steps, pattern) in RESPONSES.items():
        trains = [cells.responding(rng, cells.PERIOD * trials, rest, steps) for _ in range(100)]
        table = spikegpd.responses(cells.result_of(trains, trials))
        found = table[table.responds]
        errors = (found.latency - steps[0][0]).abs()
        flagged, right, near = (
            f"{share.mean():.0%}"
            for share in (table.responds, found.pattern == pattern, errors <= 0.01)
        )
        row(name, flagged, right, f"{1000 * errors.median():.0f} ms", near)


def real_neurons(rng: Generator, trials: int = 8, repeats: int = 10) -> None:
    """Pouzat's neurons, with trials drawn at random. Spontaneous runs have no odour."""
    heading("Experiment", "Window", "Odour responses", "Flagged", "No odour: p under 0.05")
    for name, onset in ONSETS.items():
        spikes = pd.read_csv(data(f"trains/{name}.csv.gz"))
        runs = spikes.groupby("stimulus").trial.unique()
        at_rest = runs.index.str.startswith("Spontaneous")
        for window in ((0, 1), (0, 2)):
            odours, rests = (
                [replayed(spikes, own, at, trials, window, rng) for at in onsets if len(own)]
                for own, onsets in (
                    (runs[~at_rest], [onset] * repeats),
                    (runs[at_rest], rng.uniform(3, 25, 10 * repeats)),
                )
            )
            flagged = np.mean([table.responds.sum() for table in odours])
            false = f"{(pd.concat(rests).p_value <= 0.05).mean():.1%}" if rests else ""
            row(name, f"{window[1]} s", len(odours[0]), f"{flagged:.1f}", false)


def replayed(
    spikes: pd.DataFrame,
    runs: pd.Series,
    onset: float,
    trials: int,
    window: tuple[float, float],
    rng: Generator,
) -> pd.DataFrame:
    chosen = np.array([rng.permutation(own)[:trials] for own in runs])
    order = pd.DataFrame({"stimulus": np.tile(runs.index, trials), "trial": chosen.T.ravel()})
    near = spikes[(spikes.time - onset).between(-2.5, 2, "left")].merge(order.reset_index())
    times = near.time - onset + cells.FIRST_ONSET + cells.PERIOD * near["index"]
    trains = [np.sort(times[near.unit == unit]) for unit in np.unique(spikes.unit)]
    return spikegpd.responses(cells.result_of(trains, len(order), len(runs)), window=window)


def speed(rng: Generator) -> None:
    heading("100 cells at 10 Hz, 1,000 trials, 20 stimuli", "Seconds", "MB beside the result")
    for name, hertz in (("None responds", 10), ("All barely respond", 12.5), ("All respond", 30)):
        trains = [cells.responding(rng, 5000, 10, [(0, 1, hertz)]) for _ in range(100)]
        result = cells.result_of(trains, 1000, 20)
        start = time.perf_counter()
        spikegpd.responses(result)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        spikegpd.responses(result)
        row(name, f"{seconds:.1f}", round(tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()


if __name__ == "__main__":
    parts = {"false": false_flags, "patterns": patterns, "real": real_neurons, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", spikegpd.SpikeGPDWarning)
    parts[arguments.part](np.random.default_rng(arguments.seed))
