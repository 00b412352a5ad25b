"""A view of some of a recording's channels and segments."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.readers._cuts import Cuts
from spikegpd.readers._lines import Event, Line, Note
from spikegpd.readers._names import channel_indices, segment_keys
from spikegpd.readers._recording import Recording
from spikegpd.settings import ReaderSettings, flag, nearest

Item = TypeVar("Item")


class Selection(Recording):
    """The given channels and segments of `whole`, by position. Default: all of them."""

    def __init__(
        self,
        whole: Recording,
        channels: Sequence[int] | None = None,
        segments: Sequence[int] | None = None,
    ) -> None:
        self._whole = whole
        self._channels = cs = list(range(whole.n_channels) if channels is None else channels)
        self._segments = ss = list(range(whole.n_segments) if segments is None else segments)
        groups = whole.channel_groups
        super().__init__(
            sampling_rate=whole.sampling_rate,
            n_channels=len(cs),
            segment_lengths=[whole.n_samples(s) for s in ss],
            channel_names=[whole.channel_names[c] for c in cs],
            channel_units=[whole.channel_units[c] for c in cs],
            gains=whole.gains[cs],
            offsets=whole.offsets[cs],
            segment_names=[whole.segment_names[s] for s in ss],
            segment_starts=whole.segment_starts[ss],
            segment_stimuli=[whole.segment_stimuli[s] for s in ss],
            positions=None if whole.positions is None else whole.positions[cs],
            channel_groups=None if groups is None else [groups[c] for c in cs],
        )
        self.description = whole.description
        self._sample_shifts = whole._sample_shifts[cs]
        self.warnings = list(whole.warnings)
        self.metadata = dict(whole.metadata)
        self._cuts = whole._cuts
        if whole._cuts and segments is not None:
            kept = whole._cuts.kept
            self._cuts = Cuts(kept[s] for s in ss)
        if whole._absent:
            self._absent = frozenset(
                (i, j)
                for i, s in enumerate(ss)
                for j, c in enumerate(cs)
                if (s, c) in whole._absent
            )

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._whole._read_columns(start, stop, self._segments[segment], self._channels)

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        chosen = [self._channels[column] for column in columns]
        return self._whole._read_columns(start, stop, self._segments[segment], chosen)

    def _gaps(self, segment: int) -> Array:
        return self._whole._gaps(self._segments[segment])

    def _events(self, segment: int) -> list[Event]:
        return self._whole._events(self._segments[segment])

    def _event_notes(self) -> list[Note]:
        return self._whole._event_notes()

    def _lines(self, segment: int) -> dict[str, Line]:
        return self._whole._lines(self._segments[segment])


def select_channels(recording: Recording, settings: ReaderSettings) -> Recording:
    """Apply `channels` alone."""
    if settings.channels is None:
        return recording
    return Selection(recording, channel_indices(recording.channel_names, settings.channels))


def select(recording: Recording, settings: ReaderSettings) -> Recording:
    """The recording narrowed to `channels`, `segments`, `stimuli` and `trials`.

    A segment must satisfy all of the last three. The segments that remain are sorted by `order`.
    """
    recording = select_channels(recording, settings)
    ranks = _ranks(recording, settings.order or [])
    if ranks or settings.segments or settings.stimuli or settings.trials:
        segments = list(range(recording.n_segments))
        if settings.segments:
            segments = segment_indices(recording.segment_names, settings.segments)
        if settings.stimuli:
            segments = _of_stimuli(recording, segments, settings.stimuli)
        if settings.trials:
            segments = _of_trials(recording, segments, settings.trials)
        stimuli = recording.segment_stimuli
        segments.sort(key=lambda s: ranks.get(stimuli[s], len(ranks)))
        recording = Selection(recording, segments=segments)
        left_out = list(dict.fromkeys(s for s in recording.segment_stimuli if s not in ranks))
        if ranks and left_out:
            warn(
                f"{flag('order')} leaves out {some(left_out, 40)}, which therefore come last, in "
                "the order of the file. Units are followed through drift only in the order of "
                "recording, so name every stimulus.",
                recording.warnings,
            )
    if recording._absent:
        recording = _complete(recording, keep_channels=settings.channels is not None)
    return recording


def by_segment(
    recording: Recording, given: dict[str, list[Item]], setting: str
) -> list[list[Item]]:
    """Each whole segment's entry in `given`, looked up by its name, its position, then its stimulus."""
    cuts = recording._uncut()
    names, stimuli = [cut.name for cut in cuts], [cut.stimulus for cut in cuts]
    labels, known = {*names, *stimuli}, segment_keys(names)
    if unknown := [key for key in given if key not in labels and key not in known]:
        raise SpikeGPDError(
            f"{setting} names {some(unknown)}, which is no segment or stimulus. The segments are "
            f"{some(names)}."
        )
    placed = {known[key]: entry for key, entry in given.items() if key not in labels}
    return [
        given.get(name, placed.get(s, given.get(stimulus, [])))
        for s, (name, stimulus) in enumerate(zip(names, stimuli, strict=True))
    ]


def segment_indices(names: Sequence[str], wanted: list[str]) -> list[int]:
    known = segment_keys(names)
    chosen: list[int] = []
    for word in _split(wanted, list(known)):
        if word not in known:
            raise SpikeGPDError(
                f"There is no segment {word!r}. Give a position from 0 to {len(names) - 1}, "
                f"or one of: {some(list(names))}."
            )
        if known[word] in chosen:
            raise SpikeGPDError(f"Segment {names[known[word]]!r} is named twice. Name it once.")
        chosen.append(known[word])
    return chosen


def _of_stimuli(recording: Recording, segments: list[int], wanted: list[str]) -> list[int]:
    stimuli = recording.segment_stimuli
    known = list(dict.fromkeys(stimuli[s] for s in segments if stimuli[s]))
    if not known:
        raise SpikeGPDError(_unlabelled("stimuli"))
    wanted = _split(wanted, known)
    for word in wanted:
        if word not in known:
            raise SpikeGPDError(
                f"There is no stimulus {word!r}.{nearest(word, known)} "
                f"Choose from: {some(known, 40)}."
            )
    return [s for s in segments if stimuli[s] in wanted]


def _ranks(recording: Recording, order: list[str]) -> dict[str, int]:
    """The place of each stimulus that `order` names."""
    if not order:
        return {}
    if not any(recording.segment_stimuli):
        raise SpikeGPDError(_unlabelled("stimuli").replace(flag("stimuli"), flag("order")))
    _of_stimuli(recording, list(range(recording.n_segments)), order)  # which refuses unknown ones
    names = _split(order, list(recording.segment_stimuli))
    if twice := [name for name in names if names.count(name) > 1]:
        raise SpikeGPDError(f"Stimulus {twice[0]!r} is in the order twice. Name it once.")
    return {name: rank for rank, name in enumerate(names)}


def _of_trials(recording: Recording, segments: list[int], wanted: list[str]) -> list[int]:
    found = {s: re.search(r"trial_?(\d+)$", recording.segment_names[s], re.I) for s in segments}
    numbers = {s: int(match[1]) for s, match in found.items() if match}
    if not numbers:
        raise SpikeGPDError(_unlabelled("trials"))
    chosen = set()
    for word in wanted:
        match = re.fullmatch(r"(?:trial_?)?(\d+)", word, re.I)
        if not match or int(match[1]) not in numbers.values():
            known = [str(number) for number in sorted(set(numbers.values()))]
            raise SpikeGPDError(f"There is no trial {word!r}. Choose from: {some(known, 40)}.")
        chosen.add(int(match[1]))
    return [s for s in segments if numbers.get(s) in chosen]


def _split(wanted: list[str], known: list[str]) -> list[str]:
    """Split each word at its commas, unless the whole word is a known name."""
    parts = ([word] if word in known else map(str.strip, word.split(",")) for word in wanted)
    return [name for part in parts for name in part]


def _unlabelled(key: str) -> str:
    return (
        f"{flag(key)} cannot apply, as these segments have no {key}. Leave it out, or choose "
        f"with {flag('segments')}."
    )


def _complete(recording: Recording, *, keep_channels: bool) -> Recording:
    """A selection in which every segment holds every channel.

    Channels that most segments lack are left out, unless `keep_channels`. Then the segments that
    lack any remaining channel are left out.
    """
    lacking = Counter(channel for _, channel in recording._absent)
    limit = recording.n_segments / (1 if keep_channels else 2)
    channels = [c for c in range(recording.n_channels) if lacking[c] <= limit]
    broken = {s for s, c in recording._absent if lacking[c] <= limit}
    segments = [s for s in range(recording.n_segments) if s not in broken]
    if not channels or not segments:
        raise SpikeGPDError(
            f"No chosen segment holds all of the channels {some(recording.channel_names)}. "
            f"Choose ones that were recorded together with {flag('channels')}, or other "
            f"{flag('stimuli')}."
        )
    view = Selection(recording, channels, segments)
    names = recording.channel_names
    if rare := [names[c] for c in sorted(lacking) if limit < lacking[c] < recording.n_segments]:
        warn(
            f"Left out {some(rare)}, which most segments lack. To use the segments that hold "
            f"them, name them with {flag('channels')}.",
            view.warnings,
        )
    if broken:
        warn(
            f"Left out {some([recording.segment_names[s] for s in sorted(broken)])} for lack of "
            f"{some([names[c] for c in channels if lacking[c]])}. To keep every segment, choose "
            f"the other channels with {flag('channels')}.",
            view.warnings,
        )
    return view
