"""From what a user gives to a `Recording`: open each part, join them, then select."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from spikegpd._types import PathLike
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers._array import open_array
from spikegpd.readers._checks import agree, refuse_others
from spikegpd.readers._formats import open_file
from spikegpd.readers._objects import is_foreign, is_neo_list, open_foreign
from spikegpd.readers._probe import read_probe, with_probe
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection, select, select_channels
from spikegpd.readers._stack import ChannelStack, SegmentStack, labels
from spikegpd.settings import ReaderSettings, flag, parse


def open_recording(
    source: PathLike | Recording | ArrayLike | list[Any] | tuple[Any, ...], **settings: Any
) -> Recording:
    """Open a recording. Its samples are read only when they are asked for.

    Parameters
    ----------
    source
        A path, an array of samples x channels (never copied), a `Recording`, a neo
        AnalogSignal, Segment or Block, a SpikeInterface recording, or a list of these
        with ``stack="channels"`` or ``stack="segments"``.
    **settings
        The fields of `spikegpd.settings.ReaderSettings`: what a file does not say, such as
        `sampling_rate`, and what to use of it, such as `channels`.
    """
    checked = parse(ReaderSettings, settings)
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
        probe = read_probe(_absolute(checked.probe))
        options["probe"] = str(probe.path)
        parts = [with_probe(part, probe, checked) for part in parts]
    if len(parts) == 1:
        recording = select(parts[0], checked)
    else:  # channels are chosen first, as the files may differ in the others
        joined = SegmentStack([select_channels(part, checked) for part in parts], labels(items))
        recording = select(joined, checked)

    paths = [str(item) for item in items if isinstance(item, Path)]
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        warn(f"{twice} is in the stack more than once.", recording.warnings)
    if len(items) > 1 or not isinstance(items[0], Recording):
        recording.source = {"paths": paths if len(paths) == len(items) else [], "options": options}
    elif recording is not items[0]:
        recording.source = _narrowed(items[0], recording, options)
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
    """The source of a part of an open recording: two selections become one, by name."""
    earlier = whole.source.get("options")
    options = dict(earlier) if isinstance(earlier, dict) else {}
    # A probe counts the channels that it is given, which are then no longer the file's.
    renumbered = "probe" in given and ("channels" in options or "probe" in options)
    options |= {key: given[key] for key in ("gain", "signal_unit", "probe") if key in given}
    options |= {"channels": list(part.channel_names), "segments": list(part.segment_names)}
    for key in ("stimuli", "trials"):
        options.pop(key, None)
    return {"paths": [] if renumbered else whole.source.get("paths", []), "options": options}
