"""Several recordings as one: side by side as channels, or in turn as segments."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.readers._checks import stored_dtype
from spikegpd.readers._cuts import Cuts
from spikegpd.readers._lines import Event, Line, Note
from spikegpd.readers._names import unique
from spikegpd.readers._recording import Recording
from spikegpd.settings import flag


def labels(items: Sequence[object]) -> tuple[str, ...]:
    """A short name for each part: a file's stem, with its folder if stems repeat."""
    paths = [item for item in items if isinstance(item, Path)]
    if len(paths) < len(items):
        return tuple(map(str, range(len(items))))
    stems = [Path(p.stem).stem if p.suffix.lower() == ".gz" else p.stem for p in paths]
    in_folders = [f"{path.parent.name}/{stem}" for path, stem in zip(paths, stems, strict=True)]
    for names in (stems, in_folders, [path.name for path in paths]):
        if len(set(names)) == len(names):
            return tuple(names)
    return unique(stems)


class ChannelStack(Recording):
    """Recordings of the same stretch of time, side by side."""

    def __init__(self, parts: Sequence[Recording], names: Sequence[str]) -> None:
        first = parts[0]
        remedy = "Channels must be recorded together: for separate recordings, stack segments."
        _same(parts, names, "sampling rate", _rate, remedy)
        _same(parts, names, "length", lambda p: [f"{n} samples" for n in p._lengths], remedy)
        _same(parts, names, "start", lambda p: [f"{t:.6f} s" for t in p.segment_starts], remedy)
        places = [p.positions for p in parts if p.positions is not None]
        groups = _qualified([p.channel_groups or () for p in parts], names)
        grouped = all(p.channel_groups is not None for p in parts)
        super().__init__(
            sampling_rate=first.sampling_rate,
            n_channels=sum(p.n_channels for p in parts),
            segment_lengths=first._lengths,
            channel_names=_qualified([p.channel_names for p in parts], names),
            channel_units=[unit for p in parts for unit in p.channel_units],
            gains=np.concatenate([p.gains for p in parts]),
            offsets=np.concatenate([p.offsets for p in parts]),
            segment_names=first.segment_names,
            segment_starts=first.segment_starts,
            segment_stimuli=first.segment_stimuli,
            positions=np.concatenate(places) if len(places) == len(parts) else None,
            channel_groups=groups if grouped else None,
        )
        _inherit(self, parts, "channels")
        self._cuts = first._cuts
        if (places and self.positions is None) or (groups and not grouped):
            warn(
                "Only some of the stacked recordings state positions or groups, so those are "
                f"not used. Give {flag('positions')} or {flag('groups')}.",
                self.warnings,
            )
        self._parts = parts
        self._sample_shifts = np.concatenate([p._sample_shifts for p in parts])
        self._homes = [(i, c) for i, p in enumerate(parts) for c in range(p.n_channels)]
        column = {home: c for c, home in enumerate(self._homes)}
        self._absent = frozenset(
            (s, column[i, c]) for i, p in enumerate(parts) for s, c in p._absent
        )

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_columns(start, stop, segment, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        runs: list[tuple[int, list[int]]] = []
        for part, channel in (self._homes[column] for column in columns):
            if not runs or runs[-1][0] != part:
                runs.append((part, []))
            runs[-1][1].append(channel)
        pieces = [self._parts[i]._read_columns(start, stop, segment, run) for i, run in runs]
        return np.concatenate(pieces, axis=1)  # promotes to a type that holds them all

    def _gaps(self, segment: int) -> Array:
        return np.unique(np.concatenate([part._gaps(segment) for part in self._parts]), axis=0)

    def _events(self, segment: int) -> list[Event]:
        return self._parts[0]._events(segment)

    def _event_notes(self) -> list[Note]:
        return self._parts[0]._event_notes()

    def _lines(self, segment: int) -> dict[str, Line]:
        lines = super()._lines(segment)
        for part in self._parts:
            others = part._lines(segment).items()
            lines |= {
                n: line for n, line in others if n not in lines and n not in part.channel_names
            }
        return lines


class SegmentStack(Recording):
    """Recordings of the same channels, one after another. Each keeps its own clock."""

    def __init__(self, parts: Sequence[Recording], names: Sequence[str]) -> None:
        first = parts[0]
        _same(parts, names, "sampling rate", _rate, "Process them separately.")
        remedy = f"Choose what they share with {flag('channels')}, or process them separately."
        _same(parts, names, "channels", lambda p: p.channel_names, remedy)
        _same(parts, names, "units", lambda p: p.channel_units, remedy)
        places = [p.positions for p in parts if p.positions is not None]
        groups = [p.channel_groups for p in parts if p.channel_groups is not None]
        if len(set(groups)) > 1 or any(not np.array_equal(p, places[0]) for p in places):
            raise SpikeGPDError(
                f"{some(list(names))} differ in their channels' positions or groups. "
                "Process them separately."
            )
        # A recording has one gain and offset per channel. If the parts differ in these, their
        # samples are converted to the channel's unit as they are read.
        self._scaled = not all(
            np.array_equal(p.gains, first.gains) and np.array_equal(p.offsets, first.offsets)
            for p in parts
        )
        super().__init__(
            sampling_rate=first.sampling_rate,
            n_channels=first.n_channels,
            segment_lengths=[length for p in parts for length in p._lengths],
            channel_names=first.channel_names,
            channel_units=first.channel_units,
            gains=1.0 if self._scaled else first.gains,
            offsets=0.0 if self._scaled else first.offsets,
            segment_names=_qualified([p.segment_names for p in parts], names),
            segment_starts=np.concatenate([p.segment_starts for p in parts]),
            segment_stimuli=[stimulus for p in parts for stimulus in p.segment_stimuli],
            positions=places[0] if places else None,
            channel_groups=groups[0] if groups else None,
        )
        _inherit(self, parts, "segments")
        if any(p._cuts for p in parts):
            named = zip(
                (c for p in parts for c in p._uncut().kept), self.segment_names, strict=True
            )
            self._cuts = Cuts(cut._replace(name=name) for cut, name in named)
        self._sample_shifts = first._sample_shifts
        self._homes = [(p, s) for p in parts for s in range(p.n_segments)]
        firsts = np.cumsum([0] + [p.n_segments for p in parts]).tolist()
        self._absent = frozenset(
            (firsts[i] + s, c) for i, p in enumerate(parts) for s, c in p._absent
        )
        dtypes = [dtype for dtype in map(stored_dtype, parts) if dtype is not None]
        self._dtype = np.result_type(*dtypes) if dtypes else np.dtype(np.float64)

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_columns(start, stop, segment, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        part, own = self._homes[segment]
        raw = part._read_columns(start, stop, own, columns)
        if not self._scaled:
            return raw.astype(self._dtype, copy=False)
        values: Array = raw * part.gains[list(columns)] + part.offsets[list(columns)]
        return values

    def _gaps(self, segment: int) -> Array:
        part, own = self._homes[segment]
        return part._gaps(own)

    def _events(self, segment: int) -> list[Event]:
        part, own = self._homes[segment]
        return part._events(own)

    def _event_notes(self) -> list[Note]:
        return [note for part, own in self._homes if own == 0 for note in part._event_notes()]

    def _lines(self, segment: int) -> dict[str, Line]:
        part, own = self._homes[segment]
        return part._lines(own)


def _rate(part: Recording) -> list[str]:
    return [f"{part.sampling_rate:.10g} Hz"]


def _same(
    parts: Sequence[Recording],
    names: Sequence[str],
    what: str,
    describe: Callable[[Recording], Sequence[str]],
    remedy: str,
) -> None:
    expected = list(describe(parts[0]))
    for part, name in zip(parts, names, strict=True):
        if (found := list(describe(part))) != expected:
            raise SpikeGPDError(
                f"Cannot stack recordings that differ in {what}: {names[0]} has {some(expected)}, "
                f"and {name} has {some(found)}. {remedy}"
            )


def _qualified(own: Sequence[Sequence[str]], names: Sequence[str]) -> list[str]:
    """The names within all parts, in one list. If parts share any, each gets its part's label."""
    distinct = [name for part in own for name in set(part)]
    if len(set(distinct)) == len(distinct):
        return [name for part in own for name in part]
    return [
        label if len(part) == 1 and name.isdecimal() else f"{label}/{name}"
        for label, part in zip(names, own, strict=True)
        for name in part
    ]


def _inherit(stack: Recording, parts: Sequence[Recording], how: str) -> None:
    kinds = " and ".join(dict.fromkeys(p.description for p in parts))
    stack.description = f"{len(parts)} recordings stacked as {how}: {kinds}"
    stack.warnings = list(dict.fromkeys(text for p in parts for text in p.warnings))
    for part in reversed(parts):  # so that the first part's values take precedence
        stack.metadata |= part.metadata
