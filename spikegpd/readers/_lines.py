"""Lines: the sources of stimulus times, such as a channel, a TTL input or a list of events."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array


class Event(NamedTuple):
    onset: float  # seconds
    duration: float | None = None
    stimulus: str = ""
    #: A (heading, value) pair for each additional column of the event table
    details: tuple[tuple[str, bool | int | float | str | None], ...] = ()

    def moved(self, seconds: float) -> "Event":
        return self._replace(onset=self.onset - seconds)


class Note(NamedTuple):
    """A sentence on how a recording's events were found, which its result keeps."""

    text: str
    is_warning: bool = False


class Trace(NamedTuple):
    """An unbroken run of one signal, whose first sample lies at `start` seconds."""

    read: Callable[[int, int], Array]
    length: int
    rate: float
    start: float = 0.0
    #: The factor from a stored number to the signal. Only its sign is used.
    gain: float = 1.0

    def moved(self, seconds: float) -> "Trace":
        return self._replace(start=self.start - seconds)

    def bit(self, number: int) -> "Trace":
        """One line of a digital word."""
        read = self.read
        return self._replace(read=lambda a, b: read(a, b).astype("i8") >> number & 1, gain=1.0)

    def above(self, level: float) -> "Trace":
        """1 where the stored number exceeds `level`, and else 0."""
        read = self.read
        return self._replace(read=lambda a, b: read(a, b) > level, gain=1.0)


class Changes(NamedTuple):
    """A digital word or a TTL line, stored as each new value and its time."""

    seconds: Array
    values: Array
    #: Whether the values are digital words, each the code of a stimulus, rather than TTL states
    is_word: bool = False

    def moved(self, seconds: float) -> "Changes":
        return self._replace(seconds=self.seconds - seconds)

    def bit(self, number: int) -> "Changes":
        """One line of the word."""
        states = self.values.astype("i8") >> number & 1
        is_strobed_again = np.diff(self.values.astype("i8"), prepend=-1) == 0
        changed = (np.diff(states, prepend=-1) != 0) | is_strobed_again
        return Changes(self.seconds[changed], states[changed])

    def events(self) -> list[Event]:
        """An event for each non-zero value, which lasts until the next entry.

        The duration is None if there is no next entry, or if that repeats the value.
        """
        times, values = self.seconds.tolist(), self.values.astype("i8").tolist()
        events = []
        for k, value in enumerate(values):
            ends = k + 1 < len(values) and values[k + 1] != value
            if value:
                duration = times[k + 1] - times[k] if ends else None
                events.append(Event(times[k], duration, str(value) if self.is_word else ""))
        return events


class Foreign(NamedTuple):
    """A line that another device saved. Its times must be mapped from `clock` to `onto`."""

    line: "Line"
    clock: "Clock"
    onto: "Clock"
    #: The segment's start, in seconds on `onto`
    start: float = 0.0

    def moved(self, seconds: float) -> "Foreign":
        return self._replace(start=self.start + seconds)


Items = Sequence[Trace | Changes | Event | Foreign]
#: A function that loads one segment's part of a line on demand. A `Foreign` is always the only item
#: of its list.
Line = Callable[[], Items]


@dataclass(frozen=True, eq=False)
class Clock:
    """One device's clock while it saved one recording, and what ties it to other clocks."""

    device: str
    file: Path
    #: Identifies the recording, and is equal for all the devices that saved it. For SpikeGLX, the
    #: gate and trigger.
    take: object = None
    #: When saving began, in seconds on this clock, if known. All devices begin at about the same
    #: moment.
    start: float | None = None
    #: The sampling interval in seconds
    tick: float = 0.0
    #: Whether all the devices' clocks stood at 0 at about the same moment
    has_common_zero: bool = False
    #: Returns timestamps, (n, 2) in seconds: each moment on this clock, and on a common clock
    stamps: Callable[[], Array] = lambda: np.zeros((0, 2))
    #: The source of the timestamps. Two clocks' timestamps are comparable only if this is equal.
    stamped_by: object = None
    #: The lines that may carry a sync wave, as 0 and 1
    sync: Callable[[], dict[str, Line]] = dict


def foreign(line: Line, clock: Clock, onto: Clock) -> Line:
    return lambda: [Foreign(line, clock, onto)]


def moved(line: Line, seconds: float) -> Line:
    """The same line, with `seconds` subtracted from its times."""
    return lambda: [item.moved(seconds) for item in line()]


def merged(tables: Sequence[dict[str, Line]]) -> dict[str, Line]:
    """Merge tables of lines that were saved in parts, joining the parts that share a name."""

    def whole(name: str) -> Line:
        return lambda: [item for table in tables if name in table for item in table[name]()]

    return {name: whole(name) for table in tables for name in table}


def with_others(lines: dict[str, Line], others: Iterable[tuple[str, str, Line]]) -> dict[str, Line]:
    """A copy of `lines` with `others`, rows of (stream, name, line), added.

    A name that is already taken is prefixed with its stream, and numbered if still not unique.
    """
    lines = dict(lines)
    for stream, name, line in others:
        free = stem = f"{stream}/{name}" if stream and name in lines else name
        number = 1
        while free in lines:
            number += 1
            free = f"{stem} ({number})"
        lines[free] = line
    return lines
