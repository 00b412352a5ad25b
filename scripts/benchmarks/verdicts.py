"""What spikegpd says of its units, beside the truth. It needs the files of SPIKEGPD_DATA."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from comparison import real, wild
from comparison.measure import heading, row
from comparison.recordings import SEED
from comparison.trains import agreement, shared_spikes, trains_of
from matplotlib.figure import Figure

import spikegpd
from spikegpd.results import concatenate

#: A unit is right from this accuracy on.
RIGHT = 0.8
CLAIM_EDGES = 0, 0.05, 0.12, 0.3, 0.6, 2


def sort(traces: np.ndarray, rate: float, **settings: object) -> spikegpd.Sorting:
    warnings.simplefilter("ignore")
    return spikegpd.sort(traces, sampling_rate=rate, threads=1, **settings)


def with_truth(found: spikegpd.Sorting, neurons: list[np.ndarray]) -> pd.DataFrame:
    """Each unit's quality, and its true errors against the neuron that it agrees with best."""
    table, trains = found.quality.to_dataframe(), trains_of(found)
    scores = agreement(neurons, trains)
    best = [neurons[k] for k in scores.argmax(axis=0)]
    hits = np.array(list(map(shared_spikes, best, trains)))
    return table.assign(
        accuracy=scores.max(axis=0),
        true_false=1 - hits / table.n_spikes,
        true_missed=1 - hits / np.array([len(neuron) for neuron in best]).clip(1),
    )


def random_units(seed: int) -> pd.DataFrame:
    case = wild.draw(seed)
    return with_truth(sort(case.traces, case.rate), case.trains)


def real_cell(seed: int) -> pd.DataFrame:
    traces, times = real.hc1_recording(np.random.default_rng(seed))
    return with_truth(sort(traces, 10_000), [times]).nlargest(1, "accuracy")


def draw(units: pd.DataFrame, cell: pd.DataFrame, path: Path) -> None:
    figure = Figure((9, 4.4), layout="constrained")
    kinds = {
        "Multi-units": (units[~units.single], {"color": "0.6", "s": 7}),
        "Single units": (units[units.single], {"color": "C0", "s": 9}),
        "The real cell": (cell, {"color": "C3", "s": 30, "marker": "x"}),
    }
    for ax, name in zip(figure.subplots(1, 2), ("false", "missed"), strict=True):
        ax.plot([0, 1], [0, 1], color="k", linewidth=0.7)
        for label, (own, style) in kinds.items():
            ax.scatter(
                own[f"{name}_share"], own[f"true_{name}"], label=label, clip_on=False, **style
            )
        ax.set(xlabel=f"Claimed share of {name} spikes", ylabel="True share")
        for scale, ticks in ((ax.set_xscale, ax.set_xticks), (ax.set_yscale, ax.set_yticks)):
            scale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
            ticks(
                [0, 0.01, 0.05, 0.12, 0.3, 0.6, 1], ["0", "1%", "5%", "12%", "30%", "60%", "100%"]
            )
        ax.set(xlim=(0, 1), ylim=(0, 1))
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=100)


def claims(seeds: range, figure: Path | None) -> None:
    with ProcessPoolExecutor() as pool:
        units = pd.concat(pool.map(random_units, seeds))
        cell = pd.concat(pool.map(real_cell, seeds[:10]))
    claimed = units.false_share + units.missed_share
    sets = list(units.groupby(pd.cut(claimed, CLAIM_EDGES, right=False), observed=True))
    columns = ["false_share", "true_false", "missed_share", "true_missed"]
    heading("Claimed errors", "Units", "False, claimed", "True", "Missed, claimed", "True")
    for name, own in [*sets, ("The real cell", cell)]:
        row(name, len(own), *own[columns].mean())

    def excess(own: pd.DataFrame) -> pd.Series:
        return 1 - own.false_share - own.missed_share - own.accuracy

    single = units[units.single]
    sure = single[single.false_share + single.missed_share < 0.05]
    right = units[(units.accuracy >= 0.95) & (units.n_spikes >= 20)]
    heading("Of", "Units", "Share")
    row("Single units: 80% right", len(single), np.mean(single.accuracy >= RIGHT))
    row("Those that claim under 5% of errors: 90% right", len(sure), np.mean(sure.accuracy >= 0.9))
    row("Units of 20 spikes that are 95% right: called single", len(right), right.single.mean())
    row(
        "All units: claim 0.1 more accuracy than they have",
        len(units),
        np.mean(excess(units) > 0.1),
    )
    print(f"\nThe real cell claims {excess(cell).min():.3f} to {excess(cell).max():.3f} too much.")
    if figure:
        draw(units, cell, figure)


def across_days(seed: int) -> list[dict[str, object]]:
    """A recording's halves as two days. One neuron fires only on the first, and one on the second."""
    case = wild.draw(seed, turnover=True)
    half = len(case.traces) // 2
    seconds, later = half / case.rate, case.traces[half:]
    first, second = sort(case.traces[:half], case.rate), sort(later, case.rate)
    sorter = spikegpd.StreamingSorter(first)
    live = concatenate([sorter.push(later), sorter.flush()])
    pairs = spikegpd.compare(first, second).set_index("first").second
    ways = {
        "`units=`": (sort(later, case.rate, units=first), None),
        "Live": (live, None),
        "`compare`": (second, pairs),
    }
    before = agreement([times[times < seconds] for times in case.trains], trains_of(first))
    rows = []
    for u in np.flatnonzero(first.quality.single & (before.max(axis=0) >= RIGHT)):
        times = case.trains[before[:, u].argmax()]
        times = times[times >= seconds] - seconds
        for way, (found, numbers) in ways.items():
            unit = u if numbers is None else numbers[u]
            own = found.time[found.unit == unit] if unit >= 0 else np.zeros(0)
            rows.append(
                {
                    "way": way,
                    "stays": len(times) > 0,
                    "accuracy": agreement([times], [own])[0, 0],
                    "single": unit >= 0 and found.quality.single[unit],
                    "empty": not len(own),
                }
            )
    return rows


def days(seeds: range) -> None:
    with ProcessPoolExecutor() as pool:
        units = pd.DataFrame([unit for own in pool.map(across_days, seeds) for unit in own])
    heading("", "Stay", "Accuracy", "Not found", "Lost", "Left empty", "Single", "Of those wrong")
    for way, own in units.groupby("way", sort=False):
        stay, lost, single = own[own.stays], own[~own.stays], own[own.single]
        counts = stay["empty"].sum(), len(lost), lost["empty"].sum(), len(single)
        row(way, len(stay), stay.accuracy.mean(), *counts, (single.accuracy < RIGHT).sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["claims", "days"])
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--count", type=int, default=120, help="of random recordings")
    parser.add_argument("--figure", type=Path, help="where to draw the claims")
    given = parser.parse_args()
    chosen = range(given.seed, given.seed + given.count)
    if given.table == "claims":
        claims(chosen, given.figure)
    else:
        days(chosen)
