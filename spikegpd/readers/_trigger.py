"""A recording whose stimuli come from one of its lines, which is then left out of its channels."""

import re
from functools import cache, cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, collected, logger, some, warn
from spikegpd.readers._clocks import Alignment, align
from spikegpd.readers._lines import Changes, Event, Foreign, Items, Note, Trace
from spikegpd.readers._names import channel_indices
from spikegpd.readers._pulses import BOUNCE, Levels, Pulse, levels_of, pulses_of
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection
from spikegpd.readers._trigger_notes import Aligned, Found, trigger_notes
from spikegpd.settings import flag, nearest

#: One bit of a digital word, as in XD0:3
_BIT = re.compile(r"(.+):([0-5]?\d)")


def trigger_names(recording: Recording) -> list[str]:
    """The names of all possible triggers: the channels, then the other lines."""
    names = (name for s in range(recording.n_segments) for name in recording._lines(s))
    return list(dict.fromkeys(names))


class Triggered(Selection):
    def __init__(self, whole: Recording, wanted: str, min_duration: float | None) -> None:
        names = trigger_names(whole)
        self._min_duration = min_duration
        self._bit = None
        if wanted not in names and (match := _BIT.fullmatch(wanted)):
            wanted, self._bit = match[1], int(match[2])
        if wanted not in names and not wanted.isdecimal():
            raise SpikeGPDError(
                f"There is no channel or line {wanted!r}.{nearest(wanted, names)} Give "
                f"{flag('trigger')} one of: {some(names, 40)}."
            )
        if wanted not in names:
            wanted = names[channel_indices(names, [wanted])[0]]
        self._name = wanted
        channels = [c for c, name in enumerate(whole.channel_names) if name != wanted]
        if not channels:
            raise SpikeGPDError(f"The trigger {wanted} is the only channel. Choose others as well.")
        super().__init__(whole, channels)

    @property
    def _title(self) -> str:
        return self._name if self._bit is None else f"{self._name}:{self._bit}"

    def _events(self, segment: int) -> list[Event]:
        default = self.segment_stimuli[segment] or self._title
        pulses = self._found[0][segment].pulses
        return [Event(float(p.onset), p.duration, p.stimulus or default) for p in pulses]

    def _event_notes(self) -> list[Note]:
        return self._found[1]

    @cached_property
    def _found(self) -> tuple[list[Found], list[Note]]:
        with collected() as said:
            found, falls = self._search()
        notes = trigger_notes(self._title, found, falls, self._min_duration)
        notes += [Note(text, is_warning=True) for text in said]
        for note in notes:
            if note.is_warning:
                warn(note.text, self.warnings)
            else:
                logger.info(note.text)
        return found, notes + super()._event_notes()

    def _search(self) -> tuple[list[Found], bool]:
        """The pulses found in each segment, and whether the line rests high."""
        given = [self._lines(s).get(self._name, list)() for s in range(self.n_segments)]
        foreign = [own[0] if own and isinstance(own[0], Foreign) else None for own in given]
        # Segments that share another device's file share a key, so that it is read once.
        keys = [(other.clock, other.onto) if other else s for s, other in enumerate(foreign)]
        items: dict[object, Items] = {}
        for key, own, other in zip(keys, given, foreign, strict=True):
            if key not in items:
                items[key] = self._of_bit(other.line() if other else own)
        levels = levels_of([item for own in items.values() for item in own])
        saved = {key: _saved(own, levels) for key, own in items.items()}
        cached_align = cache(align)
        found = []
        for s, (key, other) in enumerate(zip(keys, foreign, strict=True)):
            onsets = np.array([pulse.onset for pulse in saved[key].pulses])
            if other:
                alignment = cached_align(other.clock, other.onto)
                aligned = Aligned(other.clock.device, alignment, onsets)
                found.append(
                    self._in_segment(
                        s, _mapped(saved[key], alignment, other.start), onsets, aligned
                    )
                )
            else:
                found.append(self._in_segment(s, saved[key], onsets + self.segment_starts[s], None))
        return found, levels.falls

    def _of_bit(self, items: Items) -> Items:
        if self._bit is None:
            return items
        words = [item for item in items if isinstance(item, Trace | Changes)]
        if len(words) < len(items):
            raise SpikeGPDError(
                f"{self._name} is a list of events, and has no bit {self._bit}. Give "
                f"{flag('trigger')} its name alone."
            )
        return [word.bit(self._bit) for word in words]

    def _in_segment(
        self, segment: int, saved: "_Saved", saved_at: Array, aligned: Aligned | None
    ) -> Found:
        """The pulses that begin within a segment, except those known to be too short.

        The times in `saved` count from the segment's start. `saved_at` has the same onsets on the
        clock of the file that holds them.
        """
        seconds, shortest = self.n_samples(segment) / self.sampling_rate, self._min_duration or 0
        inside = np.array([0 <= pulse.onset < seconds for pulse in saved.pulses], bool)
        pulses = list(compress(saved.pulses, inside))
        kept = [p for p in pulses if not p.is_whole or (p.duration or 0) > shortest - 1e-9]
        kept = [p.without_lead() if p.lead < shortest + BOUNCE and shortest else p for p in kept]
        return Found(
            segment=self.segment_names[segment],
            seconds=seconds,
            sampled_seconds=float(np.diff(saved.spans.clip(0, seconds)).sum()),
            pulses=kept,
            n_dropped=len(pulses) - len(kept),
            weak=[
                p for p in saved.weak if 0 <= p.onset < seconds and (p.duration or 0) >= shortest
            ],
            inside=set(saved_at[inside].round(5).tolist()),
            outside=set(saved_at[~inside].round(5).tolist()),
            aligned=aligned and aligned._replace(onsets=aligned.onsets[inside]),
        )


class _Saved(NamedTuple):
    pulses: list[Pulse]
    weak: list[Pulse]
    #: The start and end of each trace, (traces, 2) in seconds
    spans: Array


def _saved(items: Items, levels: Levels) -> _Saved:
    spans = [(t.start, t.start + t.length / t.rate) for t in items if isinstance(t, Trace)]
    return _Saved(*pulses_of(items, levels), np.reshape(spans, (-1, 2)))


def _mapped(saved: _Saved, alignment: Alignment, start: float) -> _Saved:
    """The pulses and spans mapped onto the recording's clock, in seconds from `start`."""

    def mapped(pulses: list[Pulse]) -> list[Pulse]:
        onsets = alignment.mapped(np.array([pulse.onset for pulse in pulses])) - start
        return [
            pulse._replace(
                onset=onset, duration=pulse.duration and pulse.duration * (1 + alignment.drift)
            )
            for pulse, onset in zip(pulses, onsets.tolist(), strict=True)
        ]

    return _Saved(mapped(saved.pulses), mapped(saved.weak), alignment.mapped(saved.spans) - start)
