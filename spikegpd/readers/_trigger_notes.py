"""A result's notes on its trigger: the event count, the alignment of clocks, and warnings.

Each warning starts with "The trigger". That prefix identifies the warnings to remove when a
result's events are replaced.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import some
from spikegpd.readers._clocks import MAX_ERROR_S, Alignment
from spikegpd.readers._lines import Note
from spikegpd.readers._pulses import BOUNCE, ON, Pulse
from spikegpd.settings import flag

#: A pulse is reported as short if it lasts less than this fraction of the typical duration.
SHORT = 0.1
#: Devices do not stop at quite the same moment, so a line may miss this much of a segment without a
#: warning.
UNSAVED_S = 1.5


class Aligned(NamedTuple):
    device: str
    alignment: Alignment
    #: The onsets of a segment's pulses, on the device's own clock
    onsets: Array


class Found(NamedTuple):
    """What a trigger gave in one segment."""

    segment: str
    seconds: float
    #: The seconds of the segment for which the line has samples; 0 for a list of events
    sampled_seconds: float
    pulses: list[Pulse]
    n_dropped: int
    weak: list[Pulse]
    #: The onsets of the line's pulses, in seconds on the clock of their file: those within the
    #: segment, and those outside it
    inside: set[float]
    outside: set[float]
    aligned: Aligned | None


def trigger_notes(
    name: str, found: list[Found], falls: bool, min_duration: float | None
) -> list[Note]:
    lead = f"The trigger {name}"
    doubts = _clock_doubts(found) + _pulse_doubts(found, min_duration)
    if not any(own.pulses for own in found):
        doubts.append("has no pulse. spikegpd info lists what else could serve.")
    return [
        Note(f"{lead} {_count(found, falls, min_duration)}"),
        *(Note(text) for text in _alignment(found)),
        *(Note(f"{lead} {doubt}", is_warning=True) for doubt in doubts),
    ]


def _count(found: list[Found], falls: bool, min_duration: float | None) -> str:
    pulses = [pulse for own in found for pulse in own.pulses]
    outside = {t for own in found for t in own.outside} - {t for own in found for t in own.inside}
    text = f"gives {len(pulses):,} event{'s' * (len(pulses) != 1)}."
    if falls:
        text += " It rests high, so they start where it falls."
    if bridged := sum(pulse.is_bridged for pulse in pulses):
        text += f" Pauses under {1000 * BOUNCE:g} ms are bridged in {bridged:,} of them."
    if dropped := sum(own.n_dropped for own in found):
        text += f" Dropped as shorter than {min_duration:g} s: {dropped:,} more."
    if outside:
        text += f" Outside the segments that were read: {len(outside):,} more."
    return text


def _alignment(found: list[Found]) -> list[str]:
    """A sentence for each other device, on the alignment of its worst-aligned segment."""
    by_device: dict[str, list[tuple[float, str, Alignment]]] = {}
    for own in found:
        if own.aligned and (alignment := own.aligned.alignment).method:
            error = alignment.errors(own.aligned.onsets).max(initial=alignment.scatter)
            by_device.setdefault(own.aligned.device, []).append((error, own.segment, alignment))
    texts = []
    for device, rows in by_device.items():
        error, segment, worst = max(rows, key=lambda row: row[0])
        where = f", in the worst of {len(rows)} segments ({segment})," * (len(rows) > 1)
        texts.append(
            f"The clock of {device} was aligned to the recording's{where} by {worst.method}, to "
            f"within {np.ceil(1e5 * error) / 100:.2f} ms. It "
            f"{'lost' if worst.drift > 0 else 'gained'} {1e6 * abs(worst.drift):.1f} µs a second."
        )
    return texts


def _clock_doubts(found: list[Found]) -> list[str]:
    remedy = f"For exact times, align them yourself and give {flag('events')}."
    aligned = [(own, own.aligned) for own in found if own.aligned and (own.pulses or own.outside)]
    doubts = []
    if guessed := [(own, a) for own, a in aligned if not a.alignment.method]:
        doubts.append(
            f"is on another clock, that of {guessed[0][1].device}, which cannot be aligned to the "
            f"recording's{_within([own for own, _ in guessed], found)}: they share neither "
            "timestamps nor a sync wave. The two are taken to begin together, so onsets may be "
            f"0.1 s off, and a further 0.4 s after an hour. {remedy}"
        )
    if periods := [(own, p) for own, a in aligned if (p := a.alignment.doubtful_period)]:
        doubts.append(
            f"is on another clock, whose sync wave repeats every {periods[0][1]:.3g} s and fits "
            f"as well a cycle earlier or later{_within([own for own, _ in periods], found)}. "
            f"Onsets may be off by whole cycles. {remedy}"
        )
    places, worst = [], 0.0
    for own, (_, alignment, onsets) in aligned:
        if alignment.method:
            errors = alignment.errors(onsets)
            places += [own.segment] * int(np.sum(errors > MAX_ERROR_S))
            worst = max(worst, errors.max(initial=0))
    if places:
        segments = [own for own in found if own.segment in places]
        doubts.append(
            f"is on another clock, and {len(places):,} of its onsets{_within(segments, found)} "
            f"may be up to {1000 * worst:,.1f} ms off: there a clock steps or is coarse, has "
            f"no timestamp or sync edge nearby, or has timestamps that its sync wave refutes. {remedy}"
        )
    return doubts


def _pulse_doubts(found: list[Found], min_duration: float | None) -> list[str]:
    doubts = []
    short, others = _short_pulses(found)
    if short:
        longest = max(pulse.duration or 0 for _, pulse in short)
        between = np.sqrt(longest * others) or others / 2
        doubts.append(
            f"has pulses far shorter than its others, which last {others:.3g} s or more: "
            f"{len(short):,} of up to {longest:.3g} s, at {_times(short, found)}. They are "
            f"counted as stimuli. If they are glitches, set {flag('min_pulse_duration')} to "
            f"{between:.2g}."
        )
    if led := [(own, pulse) for own in found for pulse in own.pulses if pulse.lead > MAX_ERROR_S]:
        doubts.append(
            f"has pulses that follow a brief one so closely that they begin with it, up to "
            f"{1000 * max(pulse.lead for _, pulse in led):.2g} ms early: {len(led):,}, at "
            f"{_times(led, found)}. That is right for a contact that bounces. If the brief ones "
            f"are glitches, set {flag('min_pulse_duration')} above their length."
        )
    if weak := [(own, pulse) for own in found for pulse in own.weak]:
        doubts.append(
            f"has weak pulses that are not counted, as they stay under {ON:g} of its highest: "
            f"{len(weak):,}, at {_times(weak, found)}. If they are stimuli, give all the times "
            f"with {flag('events')}, or name one bit of a digital word."
        )
    if crowded := [(own, pulse) for own in found for pulse in _repeats(own.pulses)]:
        doubts.append(
            f"has events that come within {1000 * BOUNCE:g} ms of the one before: {len(crowded):,}, "
            f"at {_times(crowded, found)}. Each is counted as a stimulus. If they are bounces or "
            f"trains, give the first of each with {flag('events')}."
        )
    if early := [own for own in found if any(pulse.starts_early for pulse in own.pulses)]:
        doubts.append(
            f"is already on at its first sample{_within(early, found)}, so that stimulus may have "
            f"begun before its onset. If so, remove it from the {flag('events')}."
        )
    unsaved = [
        own for own in found if own.seconds - own.sampled_seconds > min(UNSAVED_S, own.seconds / 2)
    ]
    if unsaved and any(own.sampled_seconds for own in found):
        seconds = sum(own.seconds - own.sampled_seconds for own in unsaved)
        doubts.append(
            f"was not saved for {seconds:.4g} s{_within(unsaved, found)}, so any stimuli there are "
            "missing. Check that its files are whole."
        )
    pulses = [pulse for own in found for pulse in own.pulses]
    if min_duration and pulses and all(pulse.duration is None for pulse in pulses):
        doubts.append(f"has no durations, so {flag('min_pulse_duration')} drops nothing.")
    return doubts


def _repeats(pulses: list[Pulse]) -> list[Pulse]:
    return [pulse for last, pulse in pairwise(pulses) if pulse.onset - last.onset < BOUNCE - 1e-9]


def _short_pulses(found: list[Found]) -> tuple[list[tuple[Found, Pulse]], float]:
    """The pulses far shorter than is typical of their stimulus, and the shortest other duration.

    That duration is in seconds, and is taken among the stimuli that have short pulses.
    """
    whole = [(own, pulse) for own in found for pulse in own.pulses if pulse.is_whole]
    durations = np.array([pulse.duration for _, pulse in whole], float)
    names = np.array([pulse.stimulus for _, pulse in whole])
    is_short = np.zeros(len(whole), bool)
    for name in np.unique(names[durations > 0]):
        own = durations[names == name]
        # Weighted by duration, so that glitches cannot outvote the stimuli
        typical = np.quantile(own, 0.5, weights=own.clip(0), method="inverted_cdf")
        is_short[names == name] = own < SHORT * typical * (1 - 1e-6)
    others = durations[~is_short & np.isin(names, names[is_short])]
    return [whole[k] for k in np.flatnonzero(is_short)], float(others.min(initial=np.inf))


def _within(some_segments: list[Found], found: list[Found]) -> str:
    return f" in segment {some([own.segment for own in some_segments], 5)}" * (len(found) > 1)


def _times(pulses: list[tuple[Found, Pulse]], found: list[Found]) -> str:
    return some([f"{pulse.onset:.3f} s{_within([own], found)}" for own, pulse in pulses], 5)
