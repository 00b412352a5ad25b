"""`preprocess`, with its keywords spelt out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike, DTypeLike

from spikegpd._support.types import PathLike
from spikegpd.detection._clean_recording import CleanRecording
from spikegpd.detection._plan import make_plan
from spikegpd.readers import Recording, open_recording
from spikegpd.settings import (
    DetectionSettings,
    ReaderSettings,
    checks_keywords,
    given_keywords,
    parse,
)


@checks_keywords
def preprocess(
    recording: Any,
    *,
    # scripts/docs/write_reference.py writes the keywords below from settings/.
    sampling_rate: float | None = None,
    n_channels: int | None = None,
    dtype: DTypeLike | None = None,
    header_bytes: int = 0,
    gain: float | None = None,
    signal_unit: str | None = None,
    format: str | None = None,
    stream: str | int | None = None,
    dataset: str | None = None,
    channels_first: bool | None = None,
    probe: PathLike | None = None,
    stack: Literal["channels", "segments"] | None = None,
    channels: Iterable[str | int] | str | int | None = None,
    segments: Iterable[str | int] | str | int | None = None,
    stimuli: Iterable[str | int] | str | int | None = None,
    trials: Iterable[str | int] | str | int | None = None,
    order: Iterable[str | int] | str | int | None = None,
    trigger: str | int | None = None,
    min_pulse_duration: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    band: Sequence[float] | Literal["auto", "usual"] | None = "auto",
    blank: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    reference: Literal["median"] | None = None,
    mains: Literal["auto", 50, 60, "off"] = "auto",
    shared_noise: Literal["auto", "off"] = "auto",
    stimulus_artifacts: Literal["auto", "off"] = "auto",
    groups: Sequence[Iterable[str | int] | str | int] | None = None,
    positions: ArrayLike | None = None,
    radius: float = 100.0,
    onsets: ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike] | None = None,
    events: Any = None,
    threads: int | None = None,
) -> Recording:
    """The traces that the detector sees: band-passed, referenced, and without what it subtracts.

    Samples are read and cleaned only when they are asked for. The first read also chooses the band
    from the first seconds, and learns the artifacts of the stimuli.

    Parameters
    ----------
    recording : Recording, path, list of paths or array
        Anything that `open_recording` takes. An array is samples x channels, and needs
        `sampling_rate`.

    Returns
    -------
    Recording
        It has the same channels, segments and clock. Masked samples are 0.

    Other Parameters
    ----------------
    sampling_rate : float | None
        Samples a second, for a file that does not say.
    n_channels : int | None
        Interleaved channels in a flat binary file.
    dtype : DTypeLike | None
        Sample type of a flat binary file, such as int16, float32 or >i2.
    header_bytes : int
        Bytes to skip at the start of a flat binary file. Default: 0.
    gain : float | None
        Factor from a stored number to the signal's unit, for a file that does not say.
    signal_unit : str | None
        Unit of the signal after the gain, such as uV, for a file that does not say.
    format : str | None
        The file's format, where its name and content mislead.
    stream : str | int | None
        The stream to read from a file that holds several. Default: the wide-band neural one.
    dataset : str | None
        The array to read from an HDF5 or MATLAB file.
    channels_first : bool | None
        Whether a stored array is channels x samples. Default: time is its longer axis.
    probe : PathLike | None
        A probeinterface JSON or a .prb file with the channels' positions and groups.
    stack : Literal["channels", "segments"] | None
        How several files join: side by side as channels, or in turn as segments. One of: channels,
        segments.
    channels : Iterable[str | int] | str | int | None
        Channels to use, by name. Numbers mean the names that end in them, or else positions from 0.
    segments : Iterable[str | int] | str | int | None
        Segments to use, by name or by position from 0.
    stimuli : Iterable[str | int] | str | int | None
        Stimuli to use from a locust archive, by name.
    trials : Iterable[str | int] | str | int | None
        Trials to use from a locust archive, by number.
    order : Iterable[str | int] | str | int | None
        The stimuli of a locust archive in the order of recording. Any others follow, with a
        warning.
    trigger : str | int | None
        A channel, TTL line or event channel that marks the stimuli, and is not searched for spikes.
        NAME:3 is bit 3 of a digital word.
    min_pulse_duration : float | None
        Seconds: the trigger's shorter pulses are dropped as glitches. Default: all are kept.
    start : float | None
        Read from this time on, in seconds on the recording's clock. Other settings' times still
        count from the whole segment's start.
    stop : float | None
        Read up to this time, in seconds on the recording's clock.
    band : Sequence[float] | Literal["auto", "usual"] | None
        Pass band in Hz, or none for no filter. usual is 200 to 3000 Hz, and auto takes another if
        that is clearly better. Both are wider for sorting. One of: auto, usual. Default: auto.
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
    >>> import spikegpd
    >>> traces = spikegpd.simulator.simulate(5).traces
    >>> clean = spikegpd.preprocess(traces, sampling_rate=15_000)
    >>> clean.read(15_000, 30_000).shape
    (15000, 4)
    """
    settings = parse(DetectionSettings, given_keywords(DetectionSettings))
    opened = open_recording(recording, **given_keywords(ReaderSettings))
    return CleanRecording(opened, make_plan(opened, settings))
