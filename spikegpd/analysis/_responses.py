"""The table of responses: each unit or channel, by each condition."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.tasks import Tasks
from spikegpd._support.workers import available_cores
from spikegpd.analysis._circles import circles_of, nearest_part
from spikegpd.analysis._conditions import BY_STIMULUS, conditions_of
from spikegpd.analysis._parameters import PARAMETERS
from spikegpd.analysis._phases import phases_of
from spikegpd.analysis._shift_test import shift_p_value
from spikegpd.analysis._significance import discoveries, trials_needed
from spikegpd.analysis._trials import INSTANT, Interval, Trains, Trials, with_stimuli
from spikegpd.errors import some, warn
from spikegpd.results import Spikes, as_text, counted, write_columns
from spikegpd.settings import ResponseSettings, parse

if TYPE_CHECKING:
    import pandas as pd

WINDOW, BASELINE = (0.0, 1.0), (-2.0, 0.0)
#: More threads would only wait for the GIL, as part of each test runs in Python.
MAX_THREADS = 4
#: The columns that follow the unit and the stimulus. The other columns of `by` come last.
RESPONSE_COLUMNS = {
    "trials": int,
    "baseline_rate": float,
    "rate": float,
    "latency": float,
    "p_value": float,
    "responds": bool,
    "pattern": str,
    "verdict": str,
    "label": str,
    "enough_trials": bool,
    "change_error": float,
}


class _Measures(NamedTuple):
    trials: int = 0
    baseline_rate: float = np.nan
    rate: float = np.nan
    change_error: float = np.nan
    p_value: float = np.nan
    full_trials: float = 0.0


def responses(
    result: Spikes,
    *,
    window: Sequence[float] = WINDOW,
    baseline: Sequence[float] = BASELINE,
    by: str | Sequence[str] = BY_STIMULUS,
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
    by : str or sequence of str
        Columns of `result.events`. The trials that agree in them are tested together.

    Returns
    -------
    pandas.DataFrame
        A row for each `unit` (or `channel`) and each combination of `by`. `trials` counts those with
        time observed in both periods, over which `baseline_rate` and `rate` are in spikes a second.
        `change_error` is the standard error of their difference. `responds` covers bursts and pauses
        anywhere in the window, with at most 5% expected to be false. `pattern` has their order, and
        `latency` the seconds from the onset to the first. Where `enough_trials` is False, not to
        respond means nothing, and under four trials `p_value` is NaN. `verdict` and `label` are the
        unit's.

    Examples
    --------
    >>> import spikegpd
    >>> onsets = range(2, 40, 4)
    >>> truth = spikegpd.simulator.simulate(40, amplitudes=[14, 9], onsets=onsets, evoked_rate=[40, 5])
    >>> units = spikegpd.sort(truth.traces, sampling_rate=15_000, onsets=[onsets])
    >>> spikegpd.responses(units, window=(0, 1), baseline=(-2, 0)).pattern.tolist()
    ['excited', '']
    """
    settings = parse(ResponseSettings, {"window": window, "baseline": baseline, "by": by})
    table, said = response_table(result, settings)
    for text in said:
        warn(text)
    return table


def response_table(result: Spikes, settings: ResponseSettings) -> tuple["pd.DataFrame", list[str]]:
    """The table that `responses` returns, and the texts of its warnings."""
    with naming_broken_packages():
        import pandas as pd

    conditions = conditions_of(with_stimuli(result, "responses"), settings.by)
    trains, tasks = Trains(result._consistent()), Tasks(min(available_cores(), MAX_THREADS))
    rows = [(number, condition) for number in trains.numbers for condition in conditions]
    pairs = [(number, condition.trials) for number, condition in rows]
    measures = tasks.map(partial(_measures, trains, settings), pairs)
    table = pd.DataFrame(list(measures), columns=_Measures._fields, dtype=float)

    table["responds"] = discoveries(table.p_value.to_numpy())
    flagged = np.flatnonzero(table.responds)
    window, near = settings.window, nearest_part(settings.baseline, settings.window)
    phases = tasks.map(lambda row: phases_of(trains, *pairs[row], window, near), flagged)
    described = pd.DataFrame(list(phases), flagged, ["pattern", "latency"])
    table = table.join(described).fillna({"pattern": ""})

    needed = trials_needed(int(table.p_value.notna().sum()), len(flagged))
    rates = table[["baseline_rate", "rate"]]
    strong = rates.max(axis=1) > PARAMETERS.strong_factor * rates.min(axis=1)
    table["enough_trials"] = table.responds | (
        table.p_value.notna() & (table.full_trials >= needed) & ~strong
    )
    for name, values in trains.judgements.items():
        table[name] = np.repeat(values, len(conditions))
    table = table[list(RESPONSE_COLUMNS)].astype(RESPONSE_COLUMNS)
    table.insert(0, trains.kind, [trains.name(number) for number, _ in rows])
    for name in settings.by:
        place = 1 if name == "stimulus" else table.shape[1]
        table.insert(place, name, [condition.values[name] for _, condition in rows])

    undecided = [rows[row][1].name for row in np.flatnonzero(~table.enough_trials)]
    return table, _too_few(undecided, len(table)) + _overlaps(result, window, settings.baseline)


def _measures(trains: Trains, settings: ResponseSettings, pair: tuple[int, Trials]) -> _Measures:
    (number, trials), window = pair, settings.window
    periods = np.array([settings.baseline, window])
    counts = np.hstack([trains.counts(number, trials, edges) for edges in periods])
    seconds = np.hstack([trains.observed(number, trials, edges) for edges in periods])
    usable = (seconds > INSTANT).all(axis=1)
    if not (n_trials := int(usable.sum())):
        return _Measures()
    counts, seconds = counts[usable], seconds[usable]
    rates = counts.sum(axis=0) / seconds.sum(axis=0)
    # Each trial's contribution to the error of the difference between the two rates
    shares = np.diff((counts - rates * seconds) / seconds.sum(axis=0))
    error = np.sqrt(n_trials) * shares.std(ddof=1) if n_trials > 1 else np.nan
    p_value, near = np.nan, nearest_part(settings.baseline, window)
    circles = circles_of(trains, number, trials, window, near)
    if len(circles.length) >= PARAMETERS.min_trials:
        p_value = shift_p_value(circles, window, near)
    full_trials = (seconds.min(axis=1) / PARAMETERS.full_trial_s).clip(max=1).sum()
    return _Measures(n_trials, rates[0], rates[1], error, p_value, full_trials)


def _too_few(undecided: list[str], n_rows: int) -> list[str]:
    names = [f"{name!r}" if name else "the stimulus" for name in dict.fromkeys(undecided)]
    needed = max(math.ceil(trials_needed(n_rows)), PARAMETERS.min_trials)
    text = (
        f"Too few trials to decide on {some(names)}: enough_trials is False, and a response may have "
        f"gone unflagged. With {counted(n_rows, 'comparison')}, {needed} trials of each are enough for "
        f"a strong one, if {PARAMETERS.full_trial_s:g} s or more of both periods is observed. A quiet "
        "cell needs more."
    )
    return [text] * bool(names)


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


def headline(table: "pd.DataFrame", by: Sequence[str]) -> str:
    """A summary of a table of responses in a sentence or two, for the command and the report."""
    condition = "stimulus" if tuple(by) == BY_STIMULUS else "condition"
    pairs = f"{table.responds.sum()} of {len(table)} pairs of {table.columns[0]} and {condition}"
    undecided = int((~table.enough_trials).sum())
    return f"{pairs} respond." + f" For {undecided}, the trials are too few to tell." * (
        undecided > 0
    )


def write_table(table: "pd.DataFrame", path: Path) -> None:
    """Write a table as CSV. Text is guarded against running as a formula, and NaN is empty."""
    columns = {name: table[name].to_numpy() for name in table}
    for name, values in columns.items():
        if values.dtype == object:
            columns[name] = np.array([as_text(text) for text in values], object)
    write_columns(path, columns)
