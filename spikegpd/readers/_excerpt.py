"""A view of a recording from `start` to `stop`."""

import math
from collections.abc import Sequence

import numpy as np

from spikegpd._support.types import Array, Float64s, Int64s
from spikegpd.errors import SpikeGPDError
from spikegpd.readers._cuts import events_within
from spikegpd.readers._lines import Event, Line
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection


def samples_between(
    start_s: float | None, stop_s: float | None, clock_s: Float64s, spans: Int64s, rate_hz: float
) -> Int64s:
    """Narrow each segment's span of samples to the times from `start_s` up to `stop_s`.

    `clock_s` is the time of each segment's sample 0, and `spans` is segments x 2. It is an error if
    no sample is left.
    """

    def first_from(time_s: float) -> Int64s:
        """The first sample at or after a time, exactly as `Spikes.time` would compare."""
        guess = np.floor((time_s - clock_s) * rate_hz).clip(spans[:, 0] - 1, spans[:, 1])
        sample = guess + (guess / rate_hz + clock_s < time_s)
        return np.asarray(sample.clip(*spans.T), np.int64)

    start_s, stop_s = (
        -math.inf if start_s is None else start_s,
        math.inf if stop_s is None else stop_s,
    )
    if start_s >= stop_s:
        raise SpikeGPDError(f"start is {start_s:g} s and stop is {stop_s:g} s. Give a later stop.")
    narrowed = np.column_stack([first_from(start_s), first_from(stop_s)])
    if not np.diff(narrowed).any():
        held = (spans / rate_hz + clock_s[:, None])[spans[:, 0] < spans[:, 1]]
        runs = f"from {held.min():.10g} to {held.max():.10g} s" if len(held) else "for no time"
        asked = [f"from {start_s:.10g} s"] * (start_s > -math.inf)
        asked += [f"up to {stop_s:.10g} s"] * (stop_s < math.inf)
        raise SpikeGPDError(
            f"There are no samples {' '.join(asked)}: the chosen segments run {runs}"
            f"{', with pauses' * (len(held) > 1)}. Give start and stop on that clock."
        )
    return narrowed


class Excerpt(Selection):
    """The samples from `start_s` up to `stop_s` on the recording's clock.

    Segments that lie wholly outside are dropped. The others start at their first kept sample.
    """

    def __init__(self, whole: Recording, start_s: float | None, stop_s: float | None) -> None:
        rate = whole.sampling_rate
        spans = np.array([(0, whole.n_samples(s)) for s in range(whole.n_segments)]).reshape(-1, 2)
        firsts, stops = samples_between(start_s, stop_s, whole.segment_starts, spans, rate).T
        kept = np.flatnonzero(firsts < stops)
        super().__init__(whole, segments=kept.tolist())
        self._firsts: list[int] = firsts[kept].tolist()
        self._lengths = tuple((stops - firsts)[kept].tolist())
        self.segment_starts = self.segment_starts + firsts[kept] / rate
        self._cuts = whole._uncut().narrowed(firsts.tolist(), stops.tolist())

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        first = self._firsts[segment]
        return super().read_raw(first + start, first + stop, segment)

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        first = self._firsts[segment]
        return super()._read_columns(first + start, first + stop, segment, columns)

    def _gaps(self, segment: int) -> Array:
        gaps = (super()._gaps(segment) - self._firsts[segment]).clip(0, self._lengths[segment])
        return np.asarray(gaps[gaps[:, 0] < gaps[:, 1]])

    def _events(self, segment: int) -> list[Event]:
        first, rate = self._firsts[segment], self.sampling_rate
        return events_within(super()._events(segment), first, first + self._lengths[segment], rate)

    def _lines(self, segment: int) -> dict[str, Line]:
        """Only its channels. Other lines are on the clock of the whole segment."""
        return Recording._lines(self, segment)
