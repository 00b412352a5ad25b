"""The interface that every reader implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers._cuts import Cuts
from spikegpd.readers._lines import Event, Line, Note, Trace
from spikegpd.readers._names import channel_indices, segment_index, unique
from spikegpd.settings import MAX_CHANNELS

NO_GAPS = np.zeros((0, 2), np.int64)


class Recording(ABC):
    """Continuous signals at one rate, in one or more segments, read on demand.

    A reader describes its data by calling this constructor, and implements `read_raw`.
    A value in a channel's unit is ``raw * gain + offset``.

    Parameters
    ----------
    sampling_rate : float
        Samples a second.
    n_channels : int
        The columns that `read_raw` returns.
    segment_lengths : sequence of int
        Samples in each segment.
    channel_names, segment_names : sequence of str, optional
        Default: the positions from 0.
    channel_units : str or sequence of str
        Such as "uV", for all channels or for each. "a.u." stands for an unknown unit.
    gains, offsets : float or array
        From a stored number to its channel's unit, for all channels or for each.
    segment_starts : float or array
        Seconds on the recording's clock, 0 where unknown.
    segment_stimuli : sequence of str, optional
        The stimulus of each segment, "" where unknown.
    positions : array, optional
        Channels x 2 in µm.
    channel_groups : sequence of str, optional
        A label for each channel's tetrode or shank.
    """

    def __init__(
        self,
        *,
        sampling_rate: float,
        n_channels: int,
        segment_lengths: Sequence[int],
        channel_names: Sequence[str] | None = None,
        channel_units: str | Sequence[str] = "a.u.",
        gains: ArrayLike = 1.0,
        offsets: ArrayLike = 0.0,
        segment_names: Sequence[str] | None = None,
        segment_starts: ArrayLike = 0.0,
        segment_stimuli: Sequence[str] | None = None,
        positions: ArrayLike | None = None,
        channel_groups: Sequence[str] | None = None,
    ) -> None:
        if not 0 < sampling_rate < np.inf:
            raise SpikeGPDError(f"The sampling rate is {sampling_rate}; give a positive one.")
        if not 0 < n_channels <= MAX_CHANNELS:
            raise SpikeGPDError(
                f"The recording has {n_channels} channels, and the limit is 1 to {MAX_CHANNELS}. "
                "Check that it is laid out as samples x channels."
            )
        self.sampling_rate = float(sampling_rate)
        self.n_channels = n = int(n_channels)
        self._lengths = tuple(int(length) for length in segment_lengths)
        self.n_segments = m = len(self._lengths)
        units = [channel_units] * n if isinstance(channel_units, str) else channel_units
        self.channel_names = unique(_texts(channel_names, n, "channel_names"))
        self.channel_units = tuple(unit or "a.u." for unit in _texts(units, n, "channel_units"))
        self.gains = _numbers(gains, (n,), "gains")
        self.offsets = _numbers(offsets, (n,), "offsets")
        self.segment_names = unique(_texts(segment_names, m, "segment_names"))
        self.segment_starts = _numbers(segment_starts, (m,), "segment_starts")
        self.segment_stimuli = _texts(segment_stimuli or [""] * m, m, "segment_stimuli")
        self.positions = None if positions is None else _numbers(positions, (n, 2), "positions")
        self.channel_groups = (
            None if channel_groups is None else _texts(channel_groups, n, "channel_groups")
        )
        #: A few words on the format, and on the stream that was chosen.
        self.description = type(self).__name__
        #: Warnings that arose while opening. Results keep them.
        self.warnings: list[str] = []
        #: Facts from the file, such as "session_start_time" in ISO 8601. If the recording's clock
        #: did not read 0 at that time, "session_start_clock" gives its reading in seconds.
        self.metadata: dict[str, str] = {}
        #: The absolute `paths` and the `options` that open this recording again, if any do.
        self.source: dict[str, object] = {}
        # The (segment, channel) pairs that hold no data. `open_recording` leaves them out.
        self._absent: frozenset[tuple[int, int]] = frozenset()
        # Each channel's sampling delay as a fraction of a sample, where an ADC is multiplexed
        self._sample_shifts: Array = np.zeros(n)
        # Where the segments lie in the whole ones, if `start` or `stop` has cut them
        self._cuts: Cuts | None = None

    @abstractmethod
    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        """The samples as they are stored.

        spikegpd never writes to the array, and never calls this from two threads at once.

        Parameters
        ----------
        start, stop : int
            The samples, with 0 <= start < stop <= n_samples(segment).
        segment : int
            Its position from 0.

        Returns
        -------
        array
            Samples x channels, of any type of real number.
        """

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        """Some columns of `read_raw`. A reader that can skip the others overrides this."""
        raw = self.read_raw(start, stop, segment)
        first, end = columns[0], columns[0] + len(columns)
        if list(columns) == list(range(first, end)):
            return raw[:, first:end]
        return np.take(raw, columns, axis=1)

    def _uncut(self) -> Cuts:
        """The whole segments, to which a user's times refer."""
        return self._cuts or Cuts.whole(self.segment_names, self.segment_stimuli, self._lengths)

    def _gaps(self, segment: int) -> Array:
        """The start and stop sample, (gaps, 2), of lost data that was filled in to keep time."""
        return NO_GAPS

    def _events(self, segment: int) -> list[Event]:
        """The stimuli that the recording states, in seconds from the segment's start."""
        return []

    def _event_notes(self) -> list[Note]:
        """Notes on how the events were found, and on any doubts about them."""
        return []

    def _lines(self, segment: int) -> dict[str, Line]:
        """The lines that could serve as a trigger, by name, timed from the segment's start.

        By default these are the channels, and a reader adds its other lines. A line that another
        device saved returns a `Foreign`.
        """

        def line(column: int) -> list[Trace]:
            def read(start: int, stop: int) -> Array:
                return self._read_columns(start, stop, segment, [column])[:, 0]

            return [
                Trace(read, self._lengths[segment], self.sampling_rate, gain=self.gains[column])
            ]

        return {name: partial(line, column) for column, name in enumerate(self.channel_names)}

    def n_samples(self, segment: str | int = 0) -> int:
        """The length of a segment.

        Parameters
        ----------
        segment : str or int
            Its name, or its position from 0.

        Returns
        -------
        int
            Its number of samples.
        """
        return self._lengths[segment_index(self.segment_names, segment)]

    def read(
        self,
        start: int = 0,
        stop: int | None = None,
        *,
        segment: str | int = 0,
        channels: Sequence[str | int] | None = None,
    ) -> Array:
        """Read a stretch of the signal.

        Parameters
        ----------
        start, stop : int
            The samples, from the segment's start. Default: all.
        segment : str or int
            Its name, or its position from 0.
        channels : sequence of str or int, optional
            Their names. Numbers mean the names that end in them, or else positions from 0. Default:
            all.

        Returns
        -------
        array
            Samples x channels as float64, each channel in its unit.
        """
        segment = segment_index(self.segment_names, segment)
        length = self.n_samples(segment)
        stop = length if stop is None else stop
        if not 0 <= start <= stop <= length:
            raise SpikeGPDError(
                f"Samples {start} to {stop} are not a range within the segment's 0 to {length}."
            )
        chosen = list(range(self.n_channels))
        if channels is not None:
            chosen = channel_indices(self.channel_names, channels)
        raw = np.zeros((stop - start, len(chosen)))
        if raw.size:
            raw = self._read_columns(int(start), int(stop), segment, chosen)
        values: Array = raw * self.gains[chosen] + self.offsets[chosen]
        return values

    def __repr__(self) -> str:
        seconds = sum(self._lengths) / self.sampling_rate
        return (
            f"<Recording: {self.n_channels} channels at {self.sampling_rate:g} Hz, {seconds:.6g} s "
            f"in {self.n_segments} segment{'s' * (self.n_segments != 1)}; {self.description}>"
        )


def _texts(values: Sequence[str] | None, count: int, name: str) -> tuple[str, ...]:
    texts = tuple(map(str, range(count) if values is None else values))
    if len(texts) != count:
        raise SpikeGPDError(f"{name} has {len(texts)} entries, and needs {count}.")
    return texts


def _numbers(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    numbers = np.asarray(values, np.float64)
    if numbers.shape not in ((), shape) or not np.isfinite(numbers).all():
        raise SpikeGPDError(f"{name} needs finite numbers in the shape {shape}.")
    return np.broadcast_to(numbers, shape).copy()
