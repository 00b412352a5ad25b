"""Where a recording's segments lie in the whole segments from which `start` and `stop` cut them.

A user's onsets, blanked intervals and baseline count from the start of a whole segment, so that the
same settings serve any excerpt. Samples count from the first that was kept.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from spikegpd.readers._lines import Event

Item = TypeVar("Item")


class Cut(NamedTuple):
    """A whole segment of `length` samples, of which those from `first` up to `stop` are kept."""

    name: str
    stimulus: str
    length: int
    first: int
    stop: int
    #: Whether the recording lacks it, as it lies wholly outside
    is_dropped: bool = False


class Cuts(tuple[Cut, ...]):
    """One for each whole segment, even those of which nothing is kept."""

    __slots__ = ()

    @classmethod
    def whole(cls, names: Sequence[str], stimuli: Sequence[str], lengths: Sequence[int]) -> "Cuts":
        segments = zip(names, stimuli, lengths, strict=True)
        return cls(Cut(name, stimulus, n, 0, n) for name, stimulus, n in segments)

    @classmethod
    def from_json(cls, rows: list[dict[str, Any]]) -> "Cuts":
        return cls(Cut(**row) for row in rows)

    def to_json(self) -> list[dict[str, Any]]:
        return [cut._asdict() for cut in self]

    @property
    def kept(self) -> "Cuts":
        """One for each segment of the recording."""
        return Cuts(cut for cut in self if not cut.is_dropped)

    def narrowed(self, firsts: list[int], stops: list[int]) -> "Cuts":
        """With only these samples of each kept segment."""
        spans, narrowed = zip(firsts, stops, strict=True), []
        for cut in self:
            first, stop = (0, 0) if cut.is_dropped else next(spans)
            first, stop = cut.first + first, cut.first + stop
            narrowed.append(cut._replace(first=first, stop=stop, is_dropped=first == stop))
        return Cuts(narrowed)

    def of_kept(self, items: Sequence[Item]) -> list[Item]:
        """From an item for each whole segment to one for each segment of the recording."""
        return [item for item, cut in zip(items, self, strict=True) if not cut.is_dropped]


def events_within(events: list[Event], first: int, stop: int, rate_hz: float) -> list[Event]:
    """The events that begin from the sample `first` up to `stop`, in seconds from `first`."""
    start_s, stop_s = first / rate_hz, stop / rate_hz
    return [e._replace(onset=e.onset - start_s) for e in events if start_s <= e.onset < stop_s]
