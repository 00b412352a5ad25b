"""The pulses of a trigger signal: a TTL, a valve's current, or a tone."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._lines import Changes, Event, Items, Line, Trace

BLOCK = 1 << 16  # samples read at once
#: The resting level and the noise are estimated from about SAMPLES samples, with a histogram of
#: BINS bins.
SAMPLES = 200_000
BINS = 8
#: The signal is on where its distance from rest exceeds both ON times its largest excursion and
#: OVER_NOISE times the noise.
ON = 0.3
OVER_NOISE = 10.0
#: An excursion between WEAK and ON times the largest is a weak pulse: reported, but not counted.
WEAK = 0.03
#: A pause shorter than this, in seconds, is contact bounce or a zero crossing of a tone, and does
#: not end a pulse.
BOUNCE = 0.01
#: An interval, in seconds, during which a line is on without a break
_STRETCH = np.dtype([("start", "f8"), ("stop", "f8"), ("starts_early", "?"), ("ends_late", "?")])


class Levels(NamedTuple):
    rest: float
    threshold: float
    #: Whether the line rests high, so that its pulses go down
    falls: bool
    weak_threshold: float = np.inf


class Pulse(NamedTuple):
    onset: float
    duration: float | None = None
    stimulus: str = ""
    #: Whether the pulse spans brief pauses, as a tone or a fast train does
    is_bridged: bool = False
    #: Seconds from the onset until the line is steadily on, if briefer pulses come first
    lead: float = 0.0
    #: Whether the pulse was already on at the trace's first sample, and still on at its last
    starts_early: bool = False
    ends_late: bool = False

    @property
    def end(self) -> float:
        return self.onset + (self.duration or 0)

    def without_lead(self) -> "Pulse":
        duration = self.duration and self.duration - self.lead
        return self._replace(onset=self.onset + self.lead, duration=duration, lead=0.0)

    @property
    def is_whole(self) -> bool:
        """Whether its duration is known."""
        return self.duration is not None and not (self.starts_early or self.ends_late)


def _blocks(trace: Trace) -> Iterator[Array]:
    for start in range(0, trace.length, BLOCK):
        yield trace.read(start, min(start + BLOCK, trace.length)) * np.sign(trace.gain) * 1.0


def levels_of(items: Items) -> Levels:
    """The resting level and the thresholds of a line.

    `items` are those of all segments together, as a single segment may have no pulse.
    """
    lines = [item for item in items if isinstance(item, Changes) and len(item.values)]
    if lines:
        return Levels(0.0, 0.5, all(map(_rests_high, lines)))
    traces = [item for item in items if isinstance(item, Trace)]
    stride = sum(trace.length for trace in traces) // SAMPLES + 1
    samples, extremes, ends = [], [], []
    for trace in traces:
        blocks = (block[np.isfinite(block)] for block in _blocks(trace))
        own = [(b[::stride].copy(), b.min(), b.max(), b[0], b[-1]) for b in blocks if len(b)]
        samples += [row[0] for row in own]
        extremes += [value for row in own for value in row[1:3]]
        ends += [own[0][3], own[-1][4]] if own else []
    if not samples or min(extremes) == max(extremes):
        return Levels(0.0, np.inf, False)
    values, low, high = np.concatenate(samples), min(extremes), max(extremes)
    bins = np.minimum(((values - low) / (high - low) * BINS).astype(int), BINS - 1)
    counts = np.bincount(bins, minlength=BINS)
    commonest = int(counts.argmax())
    if commonest == BINS - 1 and counts[0] and min(ends) < (low + high) / 2:
        commonest = 0  # a TTL that is on for most of the time
    resting = values[np.abs(bins - commonest) <= 1]
    rest = float(np.median(resting))
    noise = float(np.median(np.abs(resting - rest)))
    furthest = max(high - rest, rest - low)
    threshold, weak = (max(share * furthest, OVER_NOISE * noise) for share in (ON, WEAK))
    return Levels(rest, threshold, bool(high - rest < threshold < rest - low), weak)


def _rests_high(line: Changes) -> bool:
    """Whether a TTL line rests high: it is high at both ends, and for most of the time between.

    The rule for a sampled signal is the same.
    """
    if line.is_word or line.values[0] or not line.values[-1]:
        return False
    return bool(np.diff(line.seconds) @ (line.values[:-1] != 0) > np.ptp(line.seconds) / 2)


def pulses_of(items: Items, levels: Levels) -> tuple[list[Pulse], list[Pulse]]:
    """A line's pulses sorted by onset, and the weak pulses that contain none of those onsets.

    Brief pauses are bridged only in traces and TTL lines. Events that a file lists are never
    merged.
    """
    strong, weak = [np.zeros(0, _STRETCH)], [np.zeros(0, _STRETCH)]
    listed: list[Event] = []
    for item in items:
        if isinstance(item, Trace):
            strong_stretches, weak_stretches = _stretches_of_trace(item, levels)
            strong.append(strong_stretches)
            weak.append(weak_stretches)
        elif isinstance(item, Changes) and not item.is_word:
            events = item._replace(values=(item.values != 0) != levels.falls).events()
            rows = [
                (e.onset, e.onset + (e.duration or 0), False, e.duration is None) for e in events
            ]
            strong.append(np.array(rows, _STRETCH))
        elif isinstance(item, Changes | Event):
            listed += item.events() if isinstance(item, Changes) else [item]
    found = _bridged(np.concatenate(strong))
    found += [Pulse(e.onset, e.duration, e.stimulus) for e in dict.fromkeys(listed)]
    found.sort(key=lambda pulse: pulse.onset)
    onsets = np.array([pulse.onset for pulse in found])
    faint = _bridged(np.concatenate(weak))
    return found, [p for p in faint if not np.diff(onsets.searchsorted([p.onset, p.end]))[0]]


def whole_pulses(line: Line) -> Array:
    """The onset and duration of each pulse of a binary line, (pulses, 2) in seconds.

    A pulse that was already on at the first sample is left out.
    """
    found = (pulse.without_lead() for pulse in pulses_of(line(), Levels(0.0, 0.5, False))[0])
    return np.reshape([(p.onset, p.duration or 0) for p in found if not p.starts_early], (-1, 2))


def _stretches_of_trace(trace: Trace, levels: Levels) -> list[Array]:
    """Two `_STRETCH` arrays: the intervals beyond the threshold, and beyond the weak threshold.

    Both come from one pass over the samples.
    """
    thresholds = levels.threshold, levels.weak_threshold
    changes: list[list[Array]] = [[np.zeros(0, int)] for _ in thresholds]
    last = 0.0
    for number, block in enumerate(_blocks(trace)):
        distance = np.r_[last, np.abs(block - levels.rest)]
        for own, threshold in zip(changes, thresholds, strict=True):
            own.append(number * BLOCK + np.flatnonzero(np.diff(distance > threshold)))
        last = distance[-1]
    found: list[Array] = []
    for edges in map(np.concatenate, changes):
        starts, stops = edges[::2], np.r_[edges[1::2], trace.length][: (len(edges) + 1) // 2]
        seconds = (trace.start + samples / trace.rate for samples in (starts, stops))
        found.append(np.rec.fromarrays([*seconds, starts == 0, stops == trace.length], _STRETCH))
    return found


def _bridged(stretches: Array) -> list[Pulse]:
    """Pulses sorted by onset, made by joining intervals that are less than `BOUNCE` apart."""
    stretches = stretches[stretches["start"].argsort(kind="stable")]
    starts, stops = stretches["start"], stretches["stop"]
    firsts = np.flatnonzero(starts - np.r_[-np.inf, stops[:-1]] >= BOUNCE - 1e-9).tolist()
    pulses = []
    for first, after in pairwise([*firsts, len(stretches)]):
        onset, duration = float(starts[first]), float(stops[after - 1] - starts[first])
        longest = first + int(np.argmax(stops[first:after] - starts[first:after]))
        is_steady = stops[longest] - starts[longest] > duration / 2
        pulses.append(
            Pulse(
                onset,
                duration or None,
                is_bridged=after - first > 1,
                lead=float(starts[longest] - onset) if is_steady else 0.0,
                starts_early=bool(stretches["starts_early"][first]),
                ends_late=bool(stretches["ends_late"][after - 1]),
            )
        )
    return pulses
