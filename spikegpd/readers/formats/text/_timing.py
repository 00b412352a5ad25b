"""Which columns of a table tell the time, and the rate and segments that follow from them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, warn
from spikegpd.readers._checks import needed_rate
from spikegpd.readers.formats.text._cells import SECONDS, unit_of
from spikegpd.readers.formats.text._clock import Clock, find_clock
from spikegpd.settings import ReaderSettings, flag

_TIME = re.compile(
    r"t|(elapsed[ _]?)?(times?|time[ _]?stamps?|zeit|temps|tiempo|tempo|tijd)( ?[(\[].*)?", re.I
)
_INDEX = re.compile(
    r"#|i|n|id|idx|no\.?|nr\.?|unnamed: 0|(index|row|samples?|frame)([ _]?\S+)?", re.I
)
#: Times with no unit are taken as seconds if that gives at least this rate in Hz: any smaller unit
#: would give about 1 MHz or more.
_SURELY_SECONDS = 999.0


class Column(NamedTuple):
    """A column of numbers."""

    name: str
    unit: str
    values: Array


class Timing(NamedTuple):
    """When the rows were sampled."""

    rate: float
    firsts: Array
    """The first row of each segment."""
    starts: Array
    """The time of each of those rows, in seconds."""
    used: list[int]
    """The columns that hold times or row numbers, and no signal."""


def find_timing(
    columns: list[Column], path: Path, settings: ReaderSettings, warnings: list[str]
) -> Timing:
    """Find an index column, a time column or both. A lone column is always data."""
    used: list[int] = []
    time = next((c for c, column in enumerate(columns) if _is_time(column, c)), None)
    # The columns beyond the stated channels and a labelled time column. If there are none, an
    # unlabelled column must be a channel.
    spare = len(columns) - (settings.n_channels or 1) - (time is not None)
    if len(columns) == 1:
        time = None
    elif time != 0 and spare > 0 and _is_index(columns[0]):
        used.append(0)
        spare -= 1
        logger.info(f"The first column of {path} numbers the rows, and is not a channel.")
    clock = None if time is None else find_clock(columns[time].values)
    if time is None and spare > 0 and len((column := columns[len(used)]).values) > 4:
        clock = find_clock(column.values)
        if clock and len(np.unique(column.values[:1000])) < 5:  # a flat channel, or a trigger
            clock = None
        if clock and column.name:
            clock = None
            warn(
                f"The column {column.name!r} of {path} rises evenly, and is read as a channel. "
                "If it holds times, name it as in 'time (s)'.",
                warnings,
            )
        time = len(used) if clock else None

    firsts, starts = np.zeros(1, np.int64), np.zeros(1)
    if time is not None and clock:
        rate, seconds = _rate(columns[time], clock, path, settings, warnings)
        firsts, starts = clock.firsts, columns[time].values[clock.firsts] * seconds
    elif time is not None:
        fault = f"The times in {path} do not advance evenly"
        if len(lacking := np.flatnonzero(~np.isfinite(columns[time].values))):
            fault = f"Sample {lacking[0] + 1:,} of {path} has no time"
        rate = _despite(fault, settings, warnings)
    else:
        rate = needed_rate(settings, str(path))
        if used:
            index = columns[0].values
            firsts = np.concatenate([[0], np.flatnonzero(np.diff(index) != 1) + 1])
            starts = (index[firsts] - index[0]) / rate
    if len(firsts) > 1:
        warn(
            f"The {'row numbers' if time is None else 'times'} in {path} jump, first after "
            f"{firsts[1]:,} rows, so it is read as {len(firsts):,} segments.",
            warnings,
        )
    return Timing(rate, firsts, starts, used if time is None else [*used, time])


def _is_time(column: Column, position: int) -> bool:
    if column.unit:
        return column.unit in SECONDS and (position < 2 or bool(_TIME.fullmatch(column.name)))
    if len(column.name) == 1 and position > 1:
        return False
    return bool(_TIME.fullmatch(column.name)) or (not position and unit_of(column.name) in SECONDS)


def _is_index(column: Column) -> bool:
    values = column.values
    labelled = bool(_INDEX.fullmatch(column.name))
    if column.unit or len(values) < (2 if labelled else 3) or (values != np.rint(values)).any():
        return False
    with np.errstate(invalid="ignore"):
        share = np.mean(np.diff(values) == 1)
    if column.name and not labelled:
        return bool(share == 1 and values[0] in (0, 1) and len(values) > 10)
    return bool(share >= (0.5 if labelled else 0.9))


def _rate(
    column: Column, clock: Clock, path: Path, settings: ReaderSettings, warnings: list[str]
) -> tuple[float, float]:
    """The rate in Hz, and the seconds in one unit of the column."""
    given = settings.sampling_rate
    stated = SECONDS.get(column.unit or unit_of(column.name))
    for seconds in [stated] if stated else SECONDS.values():
        if given and (clock.fits(given, seconds) or abs(given * clock.step * seconds - 1) < 1e-6):
            return given, seconds
    if clock.uncertainty > clock.step / 100:
        fault = f"The times in {path} have too few digits to give the rate"
        rate = _despite(fault, settings, warnings)
        return rate, stated or 1 / (rate * clock.step)
    if stated:
        return clock.rate(stated), stated
    if not given and clock.rate(1) >= _SURELY_SECONDS and "(" not in column.name:
        warn(
            f"The times in {path} have no unit, and are taken as seconds, which gives "
            f"{clock.rate(1):.10g} Hz. To state it, name their column as in 'time (s)'.",
            warnings,
        )
        return clock.rate(1), 1.0
    rates = ", ".join(
        f"{clock.rate(SECONDS[unit]):.10g} Hz in {unit}" for unit in ("s", "ms", "us")
    )
    fault = f"{path} has a column of times with no known unit, which would give {rates}"
    if not given:
        raise SpikeGPDError(
            f"{fault}. Give the rate with {flag('sampling_rate')}, or name the column as in "
            "'time (ms)'."
        )
    if abs(given * clock.step - 1) > 1e-6 and clock.step != 1:
        warn(f"{fault}. It is left out, and the rate is {given:.10g} Hz as given.", warnings)
    return given, 1 / (given * clock.step)


def _despite(fault: str, settings: ReaderSettings, warnings: list[str]) -> float:
    """The user's rate, with a warning that the times cannot give one. Raises if none was given."""
    if settings.sampling_rate is None:
        raise SpikeGPDError(
            f"{fault}. Save the times with more digits and none missing, or give "
            f"{flag('sampling_rate')} to take the rows as evenly spaced."
        )
    warn(f"{fault}. The rows are taken as evenly spaced.", warnings)
    return settings.sampling_rate
