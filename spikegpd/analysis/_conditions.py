"""The trials that agree in some columns of the events, such as a stimulus at one concentration."""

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
    #: By the name of their column
    values: dict[str, Any]
    trials: Trials

    @property
    def name(self) -> str:
        return condition_name(self.values)


def condition_name(values: dict[str, Any]) -> str:
    """Such as "hexanol, concentration 0.01". It is "" for a stimulus with no name."""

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
            # A table's odour, for one, is read as the stimulus.
            read_as = [key for key in columns_of([name]) if key in names]
            hint = f" It is read as {read_as[0]!r}." if read_as else nearest(str(name), names)
            raise SpikeGPDError(
                f"There is no column {name!r} in the {table}.{hint} "
                f"Choose from: {some(list(names), 40)}."
            )


def conditions_of(
    result: Spikes, by: Sequence[str], stimuli: Sequence[str] | None = None
) -> list[Condition]:
    """Of these stimuli, or of all. Numbers are in rising order, and names as they first came."""
    with naming_broken_packages():
        import pandas as pd

    events = result._event_columns()
    columns = events.named(result.segment_names)
    check_columns(by, list(columns))
    if tuple(by) == BY_STIMULUS:  # which segments have too, where there are no events
        names = stimuli_of(result) if stimuli is None else list(stimuli)
        pairs = zip(names, trials_of(result, list(names)), strict=True)
        return [Condition({"stimulus": name}, trials) for name, trials in pairs]

    trials_of(result, list(stimuli or ()))  # which names one that is not there
    rows = np.flatnonzero([stimuli is None or name in stimuli for name in events.stimulus])
    ranks = np.zeros((len(rows), len(by) + 1), int)
    for k, values in enumerate(columns[name][rows] for name in by):
        ranks[:, k] = pd.factorize(values, sort=values.dtype != object, use_na_sentinel=False)[0]
    distinct, condition = np.unique(ranks, axis=0, return_inverse=True)
    trials, found = Trials(events.segment, events.onset, events.duration, True), []
    for own in (rows[k] for k in members(condition.ravel(), len(distinct))):
        # Two stimuli at one time are one trial, where `by` does not tell them apart.
        once = np.unique(events.segment[own] + 1j * events.onset[own], return_index=True)[1]
        found.append(Condition({name: columns[name][own[0]] for name in by}, trials.at(own[once])))
    return found
