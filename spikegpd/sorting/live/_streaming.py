"""`StreamingSorter`, with its keywords spelt out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from spikegpd._support.types import PathLike
from spikegpd.detection import Pushed
from spikegpd.results import Sorting, Spikes, Thresholds
from spikegpd.settings import (
    DetectionSettings,
    VerdictSettings,
    checks_keywords,
    given_keywords,
    parse,
)
from spikegpd.sorting.live._stream import SortedStream
from spikegpd.sorting.model import load_units, stored_gains


class StreamingSorter:
    """Labels spikes as they come with the units of an earlier result, and follows their slow change.

    Settings that shape a spike, such as the band and the polarity, are that result's unless given.

    Parameters
    ----------
    units : Sorting or path
        What `sort` returned, or its file.
    sampling_rate : float, optional
        The stream's, which is refused unless it is the result's.
    n_channels : int, optional
        Likewise.
    gains : float or array, optional
        The factor from a pushed number to its channel's unit. Default: that of the result's file.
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
    refractory_period : float | None
        Seconds within which no neuron fires twice, such as 0.0015. Default: each unit shows its
        own.

    Examples
    --------
    >>> import numpy as np, spikegpd
    >>> earlier, later = np.split(spikegpd.simulator.simulate(30, amplitudes=[9, 12]).traces, 2)
    >>> sorter = spikegpd.StreamingSorter(units=spikegpd.sort(earlier, sampling_rate=15_000))
    >>> parts = [sorter.push(chunk) for chunk in np.split(later, 100)]
    >>> spikegpd.results.concatenate([*parts, sorter.flush()]).quality.verdict
    ('single unit', 'single unit')
    """

    @checks_keywords
    def __init__(
        self,
        units: Spikes | PathLike,
        *,
        sampling_rate: float | None = None,
        n_channels: int | None = None,
        gains: ArrayLike | None = None,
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
        refractory_period: float | None = None,
    ) -> None:
        settings = parse(DetectionSettings, given_keywords(DetectionSettings))
        verdicts = parse(VerdictSettings, given_keywords(VerdictSettings))
        earlier = load_units(units)
        same = n_channels in (None, len(earlier.channel_names))
        source = Pushed(
            sampling_rate=earlier.sampling_rate if sampling_rate is None else sampling_rate,
            n_channels=len(earlier.channel_names) if n_channels is None else n_channels,
            segment_lengths=[0],
            channel_names=earlier.channel_names if same else None,
            channel_units=earlier.channel_units if same else "a.u.",
            gains=(stored_gains(earlier) if same else 1.0) if gains is None else gains,
            segment_starts=start_time,
        )
        source.description = "a stream"
        self._stream = SortedStream(source, settings, earlier, verdicts)

    @property
    def calibrated(self) -> bool:
        """Whether thresholds are set. Until they are, spikes are held back."""
        return self._stream.calibrated

    def push(self, chunk: ArrayLike, start_sample: int | None = None) -> Sorting:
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
        Sorting
            What has settled since the last call. Its templates and quality are the earlier result's.
        """
        return self._stream.push(chunk, start_sample)

    def flush(self) -> Sorting:
        """End the stream.

        Returns
        -------
        Sorting
            All that had not yet been returned, with the quality of the whole stream.
        """
        return self._stream.flush()
