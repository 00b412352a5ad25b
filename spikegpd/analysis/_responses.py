"""The table of responses: each unit or channel, by each stimulus."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spikegpd._types import Array
from spikegpd.analysis._latency import BINS, first_bin
from spikegpd.analysis._significance import (
    LEVEL,
    Interval,
    Stretches,
    discoveries,
    paired_p,
    permutation_p,
)
from spikegpd.analysis._trials import Trains, Trials, stimuli_of, trials_of
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.results import Spikes, as_text, write_rows
from spikegpd.settings import ResponseSettings, flag, parse

if TYPE_CHECKING:
    import pandas as pd

WINDOW, BASELINE = (0.0, 1.0), (-2.0, 0.0)
#: Less than these seconds count as not observed.
INSTANT = 1e-6
COLUMNS = {"trials": int, "baseline_rate": float, "rate": float, "latency": float, "p_value": float}


def responses(
    result: Spikes, *, window: Sequence[float] = WINDOW, baseline: Sequence[float] = BASELINE
) -> "pd.DataFrame":
    """Which units respond to which stimulus. An unsorted result has channels in place of units.

    Parameters
    ----------
    result : Spikes
        What `sort`, `detect` or `load` returned, with events.
    window : (float, float)
        The start and the stop of the response, in seconds from the onset.
    baseline : (float, float)
        Likewise, the time to compare it with.

    Returns
    -------
    pandas.DataFrame
        A row for each `unit` (or `channel`) and `stimulus`. `trials` counts those with time observed
        in both periods, over which `baseline_rate` and `rate` are in spikes a second. `p_value` is NaN
        with too few trials. `responds` covers excitation and inhibition, with at most 5% expected to
        be false. `latency` is in seconds from the onset, and NaN where there is no response.

    Examples
    --------
    >>> import spikegpd
    >>> onsets = range(2, 40, 4)
    >>> truth = spikegpd.simulator.simulate(40, amplitudes=[14, 9], onsets=onsets, evoked_rate=[40, 5])
    >>> units = spikegpd.sort(truth.traces, sampling_rate=15_000, onsets=[onsets])
    >>> spikegpd.responses(units, window=(0, 1), baseline=(-2, 0)).responds.tolist()
    [True, False]
    """
    table, said = response_table(
        result, parse(ResponseSettings, {"window": window, "baseline": baseline})
    )
    for text in said:
        warn(text)
    return table


def check_stimuli(result: Spikes) -> None:
    if not any(result.onsets):
        raise SpikeGPDError(
            f"The result has no stimuli. Give {flag('events')} or {flag('trigger')} with the "
            "recording, or add them to the result with with_events."
        )


def response_table(result: Spikes, settings: ResponseSettings) -> tuple["pd.DataFrame", list[str]]:
    """With the text of its warnings."""
    import pandas as pd

    if not isinstance(result, Spikes):
        raise SpikeGPDError("responses takes a result of sort or detect. Open a file with load.")
    check_stimuli(result)
    result = result._consistent()
    window, baseline = settings.window, settings.baseline
    trains, stimuli = Trains(result), stimuli_of(result)
    by_stimulus = dict(zip(stimuli, trials_of(result, list(stimuli)), strict=True))
    pairs = [(number, stimulus) for number in trains.numbers for stimulus in stimuli]
    rows = [
        _row(trains, number, by_stimulus[stimulus], window, baseline) for number, stimulus in pairs
    ]
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    table.insert(0, "unit" if trains.is_sorted else "channel", [trains.name(n) for n, _ in pairs])
    table.insert(1, "stimulus", [stimulus for _, stimulus in pairs])
    table["responds"] = discoveries(table.p_value.to_numpy())
    latency = np.full(len(table), np.nan)
    for row in np.flatnonzero(table.responds):
        number, stimulus = pairs[row]
        latency[row] = _latency(trains, number, by_stimulus[stimulus], window, *rows[row][1:3])
    table["latency"] = latency
    return table, _too_few(table, Stretches.of(window, baseline)) + _overlaps(
        result, window, baseline
    )


def _row(
    trains: Trains, number: int, trials: Trials, window: Interval, baseline: Interval
) -> tuple[int, float, float, float, float]:
    def measure(*periods: Array | Interval) -> tuple[Array, Array]:
        """Trials x stretches: the spikes, and the seconds observed."""
        counts = [trains.counts(number, trials, np.array(edges)) for edges in periods]
        return np.hstack(counts), np.hstack(
            [trains.observed(number, trials, np.array(e)) for e in periods]
        )

    counts, seconds = measure(baseline, window)
    usable = (seconds > INSTANT).all(axis=1)
    if not usable.any():
        return 0, np.nan, np.nan, np.nan, np.nan
    counts, seconds = counts[usable], seconds[usable]
    resting, evoked = counts.sum(axis=0) / seconds.sum(axis=0)
    # Each trial's difference of rates, weighted by the inverse of its variance
    differences = np.diff(counts / seconds, axis=1)[:, 0] / (1 / seconds).sum(axis=1)
    # Equal stretches are laid out in the time that trials have, which may be less than was asked.
    earliest = max(baseline[0], -float(np.median(trials.onset[usable])))
    stretches = Stretches.of(window, (earliest, baseline[1]))
    p_value = np.nan
    if stretches.least_p(len(counts)) <= LEVEL:
        counts, seconds = measure(*stretches)
        p_value = max(
            permutation_p(counts, seconds / np.ptp(stretches.lone)), paired_p(differences)
        )
    return int(usable.sum()), resting, evoked, np.nan, p_value


def _latency(
    trains: Trains, number: int, trials: Trials, window: Interval, resting: float, evoked: float
) -> float:
    edges = np.linspace(*window, BINS + 1)
    counts = np.histogram(trains.aligned(number, trials, window)[0], edges)[0]
    seconds = trains.observed(number, trials, edges).sum(axis=0)
    resting = max(resting, 1 / seconds.sum())  # a silent baseline makes no single spike a response
    return float(edges[first_bin(counts, seconds, resting, np.sign(evoked - resting))])


def _too_few(table: "pd.DataFrame", stretches: Stretches) -> list[str]:
    needed = next(n for n in range(1, 100) if stretches.least_p(n) <= LEVEL / max(len(table), 1))
    enough = f"With these periods and {len(table)} comparisons, {needed} trials of each are enough."
    untested = table.p_value.isna()
    said = []
    for rows, fault in (
        (untested, "Too few trials to decide on {}: p_value is empty, and responds is False."),
        (
            ~untested & (table.trials < needed) & ~table.responds,
            "So few trials of {} that a response counts only if several others do.",
        ),
    ):
        if rows.any():
            names = [name or "the stimulus" for name in table.stimulus[rows].unique()]
            said.append(f"{fault.format(some(names))} {enough}")
    return said


def _overlaps(result: Spikes, window: Interval, baseline: Interval) -> list[str]:
    events = result._event_columns()
    pauses = np.diff(events.onset)[(np.diff(events.segment) == 0) & (np.diff(events.onset) > 0)]
    count = int(
        (pauses < max(window[1], baseline[1]) - min(window[0], baseline[0]) - INSTANT).sum()
    )
    text = (
        f"{count} events come so soon after another that its window reaches into their baseline. "
        "Shorten the baseline or the window."
    )
    return [text] * bool(count)


def write_table(table: "pd.DataFrame", path: Path) -> None:
    """As a CSV file in which names stay text, and what is unknown is empty."""

    def cell(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else value if value == value else ""

    rows = table.astype(object).itertuples(index=False, name=None)
    write_rows(path, list(table.columns), (map(cell, row) for row in rows))
