"""pynapple's TsGroup and IntervalSet."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.imports import optional
from spikegpd._support.types import Array
from spikegpd.errors import warn
from spikegpd.export._trains import details, numbers, one_clock, properties, rows_of, trains, trials
from spikegpd.results import Spikes

#: The gap in seconds that pynapple keeps between intervals
GAP = 1e-6


class Pynapple(NamedTuple):
    units: Any
    events: Any


def to_pynapple(result: Spikes) -> Pynapple:
    """The units as a `TsGroup`, and the events as an `IntervalSet`. It needs the extra `pynapple`.

    An unsorted result has a member for each channel. Spikes that fit no unit are left out.
    Segments that overlap are laid end to end.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.

    Returns
    -------
    (units, events)
        The group has the quality measures as metadata, and the segments as its time support. The
        intervals have `stimulus`, `trial`, `segment_name` and the events' other columns. They end
        at the next onset at the latest.
    """
    nap = optional("pynapple", "pynapple")
    result = result._consistent()
    starts = one_clock(result)
    time = result.sample_index / result.sampling_rate + starts[result.segment]
    (first, stop), rate = result._selected_spans().T, result.sampling_rate
    support = nap.IntervalSet(*_joined(starts + first / rate, stop - first, rate))
    members = zip(numbers(result).tolist(), trains(result), strict=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some epochs have no duration|Some starts and ends are")
        units = nap.TsGroup(
            {number: nap.Ts(np.sort(time[rows]), time_support=support) for number, rows in members},
            time_support=support,
            metadata=properties(result) if len(numbers(result)) else None,
        )
    return Pynapple(units, _intervals(nap, result, starts))


def _joined(starts: Array, lengths: Array, rate: float) -> tuple[Array, Array]:
    """The starts and the ends, in seconds, of the runs of contiguous segments."""
    order = np.argsort(starts)[lengths[np.argsort(starts)] > 0]
    first, last = starts[order], starts[order] + lengths[order] / rate
    pauses = np.flatnonzero(first[1:] - last[:-1] > 0.5 / rate)
    return np.r_[first[:1], first[pauses + 1]], np.r_[last[pauses], last[-1:]]


def _intervals(nap: Any, result: Spikes, starts: Array) -> Any:
    """The events as an `IntervalSet`, with overlaps removed and each at least a sample long.

    Otherwise pynapple would join overlapping intervals, drop empty ones, and lose all their names.
    """
    events, rate = trials(result, starts), result.sampling_rate
    start = events["start"]
    if not len(start):
        return nap.IntervalSet([], [])
    firsts = np.flatnonzero(np.diff(start, prepend=-np.inf) > 2 * GAP)
    stop = np.maximum(np.maximum.reduceat(events["stop"], firsts), start[firsts] + 1 / rate)
    limit = np.append(start[firsts[1:]], np.inf)
    if len(firsts) < len(start) or (stop > limit + 1 / rate).any():
        warn(
            "Some events overlap, which an IntervalSet cannot hold. Each now ends at the next onset, "
            "and those with one onset are joined, with the first one's columns. The result's events "
            "table has them in full."
        )
    names = [" + ".join(dict.fromkeys(own)) for own in np.split(events["stimulus"], firsts[1:])]
    metadata = {"stimulus": names, **{k: events[k][firsts] for k in ("trial", "segment_name")}}
    taken = {*metadata, *dir(nap.IntervalSet([], []))}
    metadata |= rows_of(details(result, taken), events["trial"][firsts])
    return nap.IntervalSet(start[firsts], np.minimum(stop, limit - GAP), metadata=metadata)
