"""`StreamingDetector`, with its keywords spelt out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.types import Array, PathLike
from spikegpd.detection.stream import Stream
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.results import Spikes, Thresholds
from spikegpd.settings import DetectionSettings, checks_keywords, given_keywords, parse


class Pushed(Recording):
    """A recording that only describes the samples that will be pushed."""

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        raise SpikeGPDError("A stream cannot be read again.")


class StreamingDetector:
    """Finds spikes in chunks of samples as they come. Any chunking gives the spikes of `detect`.

    Parameters
    ----------
    sampling_rate : float
        Samples a second.
    n_channels : int
        The columns of each chunk.
    channel_names : sequence of str, optional
        Default: the positions from 0.
    channel_units : str or sequence of str
        Such as "uV", for all channels or for each.
    gains : float or array
        The factor from a pushed number to its channel's unit.
    start_time : float
        The time of sample 0 in seconds.

    Other Parameters
    ----------------
    band : Sequence[float] | Literal["auto", "usual"] | None
        Pass band in Hz, or none for no filter. usual is 200 to 3000 Hz, and auto takes another if
        that is clearly better. Both are wider for sorting. One of: auto, usual. Default: auto.
    window : float
        Seconds of signal behind each fit. Default: 20.
    refit_interval : float
        Seconds between fits. Default: 2.
    false_discovery_rate : float | None
        Share of the spikes that may be false. Default: the best trade of false and missed ones.
    polarity : Literal["both", "negative", "positive"]
        Which peaks count as spikes. One of: both, negative, positive. Default: both.
    mad_factor : float | None
        Use a plain threshold of this many times the window's MAD / 0.6745, in place of the fit.
    baseline : Sequence[float] | None
        Freeze the thresholds on this period, start,stop in seconds from each segment's start.
    thresholds : Spikes | Thresholds | PathLike | ArrayLike | None
        Use the thresholds of this earlier result. Python also takes channels x 2 signed values.
    blank : ArrayLike | Mapping[Any, ArrayLike] | None
        Intervals to skip, each start,stop in seconds from a segment's start.
    reference : Literal["median"] | None
        Give median to subtract from each channel the median of the others in its group.
    mains : Literal["auto", 50, 60, "off"]
        Subtract interference that is locked to the mains, where there is any. One of: auto, 50, 60,
        off. Default: auto.
    shared_noise : Literal["auto", "off"]
        Subtract noise that many wires share, such as that of muscles, while it lasts. One of: auto,
        off. Default: auto.
    stimulus_artifacts : Literal["auto", "off"]
        Subtract what repeats exactly at the onsets and offsets of the stimuli, if any are given.
        One of: auto, off. Default: auto.
    low_latency : bool
        Return each spike within 5 ms of its peak, at a cost in accuracy and throughput.
    waveforms : bool
        Keep each spike's filtered waveform, from 1 ms before its peak to 2 ms after.
    groups : Sequence[Iterable[str | int] | str | int] | None
        Channels that see the same neurons, such as tetrodes: one list of names a group.
    positions : ArrayLike | None
        Position x,y of each channel in µm.
    radius : float
        Distance in µm within which channels with positions are neighbours. Default: 100.
    onsets : ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike] | None
        Stimulus times in seconds from a segment's start: one list a segment, or one for all. Python
        and YAML also take them by segment or by stimulus.
    events : Any
        A CSV or TSV table of stimuli, with the columns onset and optionally duration, stimulus and
        segment. Other columns are kept. Python also takes a DataFrame.
    threads : int | None
        Threads to use. Default: as many as the CPU affinity allows.

    Examples
    --------
    >>> import numpy as np, spikegpd
    >>> traces = spikegpd.simulator.simulate(10).traces
    >>> detector = spikegpd.StreamingDetector(15_000, 4)
    >>> parts = [detector.push(chunk) for chunk in np.split(traces, 100)]
    >>> spikes = spikegpd.results.concatenate([*parts, detector.flush()])
    >>> len(spikes) == len(spikegpd.detect(traces, sampling_rate=15_000))
    True
    """

    @checks_keywords
    def __init__(
        self,
        sampling_rate: float,
        n_channels: int,
        *,
        channel_names: Sequence[str] | None = None,
        channel_units: str | Sequence[str] = "a.u.",
        gains: ArrayLike = 1.0,
        start_time: float = 0.0,
        # scripts/docs/write_reference.py writes the keywords below from settings/.
        band: Sequence[float] | Literal["auto", "usual"] | None = "auto",
        window: float = 20.0,
        refit_interval: float = 2.0,
        false_discovery_rate: float | None = None,
        polarity: Literal["both", "negative", "positive"] = "both",
        mad_factor: float | None = None,
        baseline: Sequence[float] | None = None,
        thresholds: Spikes | Thresholds | PathLike | ArrayLike | None = None,
        blank: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        reference: Literal["median"] | None = None,
        mains: Literal["auto", 50, 60, "off"] = "auto",
        shared_noise: Literal["auto", "off"] = "auto",
        stimulus_artifacts: Literal["auto", "off"] = "auto",
        low_latency: bool = False,
        waveforms: bool = False,
        groups: Sequence[Iterable[str | int] | str | int] | None = None,
        positions: ArrayLike | None = None,
        radius: float = 100.0,
        onsets: ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike] | None = None,
        events: Any = None,
        threads: int | None = None,
    ) -> None:
        settings = parse(DetectionSettings, given_keywords(DetectionSettings))
        source = Pushed(
            sampling_rate=sampling_rate,
            n_channels=n_channels,
            segment_lengths=[0],
            channel_names=channel_names,
            channel_units=channel_units,
            gains=gains,
            segment_starts=start_time,
        )
        source.description = "a stream"
        self._stream = Stream.live(source, settings)
        if settings.low_latency:
            load_loops()

    @property
    def calibrated(self) -> bool:
        """Whether thresholds are set. Until they are, spikes are held back."""
        return self._stream.calibrated

    def push(self, chunk: ArrayLike, start_sample: int | None = None) -> Spikes:
        """Take the next samples.

        Parameters
        ----------
        chunk : array
            Samples x channels, of any length. The caller may reuse it afterwards.
        start_sample : int, optional
            The number of the chunk's first sample. One beyond the samples so far leaves a gap,
            which the result records.

        Returns
        -------
        Spikes
            The spikes, thresholds and masks that have settled since the last call.
        """
        return self._stream.push(chunk, start_sample)

    def flush(self) -> Spikes:
        """End the stream.

        Returns
        -------
        Spikes
            All that had not yet been returned.
        """
        return self._stream.flush()


@cache
def load_loops() -> None:
    """Compile or load the loops now, and not while samples wait."""
    detector = StreamingDetector(
        10_000, 1, threads=1, mad_factor=5
    )  # which adds a loop to the usual
    detector.push(np.random.default_rng(0).normal(size=5000))
    detector.flush()
