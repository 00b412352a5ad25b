"""The pulses of a trigger signal: a TTL, a valve's current, or a tone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.readers._lines import Event, Trace

BLOCK = 1 << 18  # samples read at once
#: The levels are measured on about so many samples, in so many bins.
SAMPLES = 200_000
BINS = 8
#: The signal is on beyond this share of its furthest from rest, and so many times the noise.
ON = 0.3
OVER_NOISE = 10.0
#: A shorter pause, in seconds, is a bounce or a carrier's way through zero.
BOUNCE = 0.01


class Levels(NamedTuple):
    rest: float
    threshold: float
    #: Whether it rests high, and its pulses go down
    falls: bool


def _blocks(trace: Trace) -> Iterator[Array]:
    for start in range(0, trace.length, BLOCK):
        yield trace.read(start, min(start + BLOCK, trace.length)) * np.sign(trace.gain) * 1.0


def levels_of(traces: list[Trace]) -> Levels:
    """Of all segments together, as one of them may have no pulse."""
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
    threshold = max(ON * max(high - rest, rest - low), OVER_NOISE * noise)
    return Levels(rest, threshold, bool(high - rest < threshold < rest - low))


def pulses(trace: Trace, levels: Levels) -> list[Event]:
    events: list[Event] = []
    for number, block in enumerate(_blocks(trace)):
        on = np.abs(block - levels.rest) > levels.threshold
        edges = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)
        starts, stops = (trace.start + (number * BLOCK + edges) / trace.rate).T
        apart = np.flatnonzero(starts[1:] - stops[:-1] >= BOUNCE)
        starts, stops = np.r_[starts[:1], starts[apart + 1]], np.r_[stops[apart], stops[-1:]]
        events += map(Event, starts.tolist(), (stops - starts).tolist())
    return events


def debounced(events: list[Event]) -> list[Event]:
    """In order, with pulses of one name joined where they all but touch."""
    kept: list[Event] = []
    for event in sorted(events, key=lambda event: event.onset):
        last = kept[-1] if kept else None
        if last and last.stimulus == event.stimulus and event.onset - _end(last) < BOUNCE:
            lasts = max(_end(event), _end(last)) - last.onset
            kept[-1] = last._replace(duration=None if event.duration is None else lasts)
        else:
            kept.append(event)
    return kept


def _end(event: Event) -> float:
    return event.onset + (event.duration or 0)
