"""What may tell when stimuli came: a channel's samples, or a file's own list of events."""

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
    #: The heading and the value of each further column of its table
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
    #: From a stored number to the signal, of which the sign matters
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
    #: Whether a value names its stimulus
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
        """Each value but 0, until the next. A line that is not seen to fall has no duration."""
        times, values = self.seconds.tolist(), self.values.astype("i8").tolist()
        events = []
        for k, value in enumerate(values):
            ends = k + 1 < len(values) and values[k + 1] != value
            if value:
                duration = times[k + 1] - times[k] if ends else None
                events.append(Event(times[k], duration, str(value) if self.is_word else ""))
        return events


class Foreign(NamedTuple):
    """A line that another device saved. Its times are on `clock`, and belong on `onto`."""

    line: "Line"
    clock: "Clock"
    onto: "Clock"
    #: The segment's start on `onto`
    start: float = 0.0

    def moved(self, seconds: float) -> "Foreign":
        return self._replace(start=self.start + seconds)


Items = Sequence[Trace | Changes | Event | Foreign]
#: Gives what one segment holds of a line, when it is asked for. A `Foreign` comes alone.
Line = Callable[[], Items]


@dataclass(frozen=True, eq=False)
class Clock:
    """One device's clock while it saved one recording, and what ties it to other clocks."""

    device: str
    file: Path
    #: The same for all the devices that saved this recording, such as SpikeGLX's gate and trigger
    take: object = None
    #: The seconds at which saving began, if known. All devices begin at about the same moment.
    start: float | None = None
    #: The seconds from one of its samples to the next
    tick: float = 0.0
    #: Whether all the devices' clocks stood at 0 at about the same moment
    has_common_zero: bool = False
    #: Rows of its own seconds, and the same moments' seconds on a common clock
    stamps: Callable[[], Array] = lambda: np.zeros((0, 2))
    #: Timestamps can be compared only between clocks that agree in this.
    stamped_by: object = None
    #: The lines that may carry a sync wave, as 0 and 1
    sync: Callable[[], dict[str, Line]] = dict


def foreign(line: Line, clock: Clock, onto: Clock) -> Line:
    return lambda: [Foreign(line, clock, onto)]


def moved(line: Line, seconds: float) -> Line:
    """On a clock that starts at `seconds`."""
    return lambda: [item.moved(seconds) for item in line()]


def merged(tables: Sequence[dict[str, Line]]) -> dict[str, Line]:
    """Lines that were saved in parts, each whole under its name."""

    def whole(name: str) -> Line:
        return lambda: [item for table in tables if name in table for item in table[name]()]

    return {name: whole(name) for table in tables for name in table}


def with_others(lines: dict[str, Line], others: Iterable[tuple[str, str, Line]]) -> dict[str, Line]:
    """Add rows of stream, name and line. A namesake is led by its stream, or else is numbered."""
    lines = dict(lines)
    for stream, name, line in others:
        free = stem = f"{stream}/{name}" if stream and name in lines else name
        number = 1
        while free in lines:
            number += 1
            free = f"{stem} ({number})"
        lines[free] = line
    return lines
