"""Conditions: trials grouped by columns of the events, such as stimulus and concentration."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.imports import naming_broken_packages
from spikegpd.analysis._trials import Trials, stimuli_of, trials_of
from spikegpd.errors import SpikeGPDError, some
from spikegpd.results import Spikes, columns_of
from spikegpd.settings import nearest

BY_STIMULUS = ("stimulus",)


class Condition(NamedTuple):
    #: The values that the trials share, by column name
    values: dict[str, Any]
    trials: Trials

    @property
    def name(self) -> str:
        return condition_name(self.values)


def condition_name(values: dict[str, Any]) -> str:
    """A condition's name, such as "hexanol, concentration 0.01"; "" for an unnamed stimulus."""

    def words(column: str, value: Any) -> str:
        if column == "stimulus":
            return str(value) if value == value else ""
        if value != value or value == "":
            return f"no {column}"
        return f"{column} {value:.12g}" if isinstance(value, float) else f"{column} {value}"

    return ", ".join(filter(None, (words(*pair) for pair in values.items())))


def check_columns(wanted: Iterable[str], names: Sequence[str], table: str = "events") -> None:
    for name in wanted:
        if name not in names:
            # The column may have been read under a standard name, as "odour" is as "stimulus".
            read_as = [key for key in columns_of([name]) if key in names]
            hint = f" It is read as {read_as[0]!r}." if read_as else nearest(str(name), names)
            raise SpikeGPDError(
                f"There is no column {name!r} in the {table}.{hint} "
                f"Choose from: {some(list(names), 40)}."
            )


def conditions_of(
    result: Spikes, by: Sequence[str], stimuli: Sequence[str] | None = None
) -> list[Condition]:
    """The trials of `stimuli`, or of all stimuli, grouped by the columns `by`.

    Conditions are in ascending order of numeric columns, and in order of first appearance of text.
    """
    with naming_broken_packages():
        import pandas as pd

    events = result._event_columns()
    columns = result._event_table()
    check_columns(by, list(columns))
    if tuple(by) == BY_STIMULUS:
        # This also works without events, as each segment may have a stimulus.
        names = stimuli_of(result) if stimuli is None else list(stimuli)
        pairs = zip(names, trials_of(result, list(names)), strict=True)
        return [Condition({"stimulus": name}, trials) for name, trials in pairs]

    trials_of(result, list(stimuli or ()))  # raises an error for an unknown stimulus
    rows = np.flatnonzero([stimuli is None or name in stimuli for name in events.stimulus])
    ranks = np.zeros((len(rows), len(by) + 1), int)
    for k, values in enumerate(columns[name][rows] for name in by):
        ranks[:, k] = pd.factorize(values, sort=values.dtype != object, use_na_sentinel=False)[0]
    distinct, condition = np.unique(ranks, axis=0, return_inverse=True)
    trials, found = Trials(events.segment, events.onset, events.duration, True), []
    for own in (rows[k] for k in members(condition.ravel(), len(distinct))):
        # Simultaneous events in the same condition count as one trial.
        once = np.unique(events.segment[own] + 1j * events.onset[own], return_index=True)[1]
        found.append(Condition({name: columns[name][own[0]] for name in by}, trials.at(own[once])))
    return found
