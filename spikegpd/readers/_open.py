"""From what a user gives to a `Recording`: open each part, join them, then select."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from numpy.typing import DTypeLike

from spikegpd._support.types import PathLike
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers._checks import agree, refuse_others
from spikegpd.readers._excerpt import Excerpt
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection, select, select_channels
from spikegpd.readers._stack import ChannelStack, SegmentStack, labels
from spikegpd.readers._trigger import Triggered
from spikegpd.readers.formats import open_file
from spikegpd.readers.objects import is_foreign, is_neo_list, open_array, open_foreign
from spikegpd.readers.probes import read_probe, with_probe
from spikegpd.settings import ReaderSettings, checks_keywords, flag, keywords_of, parse


@checks_keywords
def open_recording(
    source: Any,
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
) -> Recording:
    """Open a recording. Its samples are read only when they are asked for.

    Parameters
    ----------
    source : path, array, Recording, object of neo or SpikeInterface, or a list of these
        An array is samples x channels, and is never copied. From neo it takes an AnalogSignal, a
        Segment or a Block. A list needs `stack`.

    Returns
    -------
    Recording
        The chosen channels and segments, for `detect`, `sort` or `Recording.read`.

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

    Examples
    --------
    >>> import spikegpd
    >>> spikegpd.simulator.simulate(2).traces.tofile("example.raw")
    >>> recording = spikegpd.open_recording(
    ...     "example.raw", sampling_rate=15_000, n_channels=4, dtype="int16", channels=[0, 2]
    ... )
    >>> recording.read(0, 100).shape
    (100, 2)
    """
    checked = parse(ReaderSettings, keywords_of(ReaderSettings, locals()))
    options = checked.model_dump(mode="json", exclude_defaults=True)
    items = _items(source)
    if len(items) > 1 and checked.stack is None:
        raise SpikeGPDError(
            f"There are {len(items)} recordings. Say how they join with {flag('stack')}: "
            "channels puts them side by side, and segments one after another."
        )
    parts = [_open_one(item, checked) for item in items]
    if len(parts) > 1 and checked.stack == "channels":
        parts = [ChannelStack(parts, labels(items))]
    if checked.probe is not None:
        wiring = read_probe(_absolute(checked.probe))
        options["probe"] = str(wiring.path)
        parts = [with_probe(part, wiring, checked) for part in parts]
    if len(parts) == 1:
        recording = select(parts[0], checked)
    else:  # select channels before joining, as the files may differ in their other channels
        joined = SegmentStack([select_channels(part, checked) for part in parts], labels(items))
        recording = select(joined, checked)
    if checked.trigger is not None:
        recording = Triggered(recording, checked.trigger, checked.min_pulse_duration)
    elif checked.min_pulse_duration is not None:
        raise SpikeGPDError(
            f"{flag('min_pulse_duration')} applies to the pulses of a trigger. Give "
            f"{flag('trigger')} with it, or leave it out."
        )
    uncut = recording
    if checked.start is not None or checked.stop is not None:
        recording = Excerpt(uncut, checked.start, checked.stop)

    paths = [str(item) for item in items if isinstance(item, Path)]
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        warn(f"{twice} is in the stack more than once.", recording.warnings)
    if len(items) > 1 or not isinstance(items[0], Recording):
        recording.source = {"paths": paths if len(paths) == len(items) else [], "options": options}
    elif recording is not items[0]:
        recording.source = _narrowed(items[0], uncut, options)
    return recording


def _items(source: Any) -> list[Any]:
    """The parts of a source, with each path made absolute. A list of numbers is one array."""
    items = [source]
    if isinstance(source, list | tuple) or is_neo_list(source):
        if not source:
            raise SpikeGPDError("The list of recordings is empty. Give at least one path.")
        first = source[0]
        whole = isinstance(first, str | os.PathLike | Recording) or is_foreign(first)
        if whole or getattr(first, "ndim", 0) > 0:
            items = list(source)
    return [_absolute(item) if isinstance(item, str | os.PathLike) else item for item in items]


def _absolute(path: PathLike) -> Path:
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 - Path's raises on "~name"


def _open_one(item: Any, settings: ReaderSettings) -> Recording:
    if isinstance(item, Path):
        return open_file(item, settings)
    if is_foreign(item):
        return open_foreign(item, settings)
    if not isinstance(item, Recording):
        refuse_others(settings, ("channels_first",), "an array")
        return agree(open_array(item, settings), settings, "The array")
    refuse_others(settings, (), "a recording that is already open")
    if settings.gain is not None or settings.signal_unit is not None:
        item = Selection(item)  # the caller's recording keeps its own scale
    return agree(item, settings, "The recording")


def _narrowed(whole: Recording, part: Recording, given: dict[str, Any]) -> dict[str, object]:
    """The `source` (paths and options) that reopens `part`, a selection from `whole`.

    The earlier selection and the new one are merged into one, by channel and segment names.
    """
    earlier = whole.source.get("options")
    options = dict(earlier) if isinstance(earlier, dict) else {}
    # A probe file refers to channels by position. After an earlier selection those positions are
    # not the file's, so the recording cannot be reopened from its paths.
    renumbered = "probe" in given and ("channels" in options or "probe" in options)
    if "trigger" in given:
        options.pop("min_pulse_duration", None)
    kept = ("gain", "signal_unit", "probe", "trigger", "min_pulse_duration")
    options |= {key: given[key] for key in kept if key in given}
    for key, inner in (("start", max), ("stop", min)):
        if key in given:
            options[key] = inner(given[key], options.get(key, given[key]))
    segments = [cut.name for cut in part._uncut()]
    options |= {"channels": list(part.channel_names), "segments": segments}
    for key in ("stimuli", "trials", "order"):
        options.pop(key, None)
    return {"paths": [] if renumbered else whole.source.get("paths", []), "options": options}
