"""A recording whose stimuli come from one of its lines, which is then left out of its channels."""

import re
from functools import cached_property

from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._lines import Event, Trace
from spikegpd.readers._names import channel_indices
from spikegpd.readers._pulses import debounced, levels_of, pulses
from spikegpd.readers._recording import Recording
from spikegpd.readers._select import Selection
from spikegpd.settings import flag, nearest

#: One bit of a digital word, as in XD0:3
_BIT = re.compile(r"(.+):([0-5]?\d)")


def trigger_names(recording: Recording) -> list[str]:
    """All that could serve: the channels, and then the other lines."""
    names = (name for s in range(recording.n_segments) for name in recording._lines(s))
    return list(dict.fromkeys(names))


class Triggered(Selection):
    def __init__(self, whole: Recording, wanted: str) -> None:
        names = trigger_names(whole)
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

    def _events(self, segment: int) -> list[Event]:
        return self._found[segment]

    @cached_property
    def _found(self) -> list[list[Event]]:
        name = self._name if self._bit is None else f"{self._name}:{self._bit}"
        given = [self._lines(s).get(self._name, list)() for s in range(self.n_segments)]
        traces = [
            [t if self._bit is None else t.bit(self._bit) for t in own if isinstance(t, Trace)]
            for own in given
        ]
        levels = levels_of([trace for own in traces for trace in own])
        found = []
        for s, own in enumerate(given):
            events = [event for event in own if isinstance(event, Event)]
            events += [pulse for trace in traces[s] for pulse in pulses(trace, levels)]
            seconds, default = (
                self.n_samples(s) / self.sampling_rate,
                self.segment_stimuli[s] or name,
            )
            inside = (e for e in debounced(events) if 0 <= e.onset < seconds)
            found.append([e._replace(stimulus=e.stimulus or default) for e in inside])
        count = sum(map(len, found))
        if not count:
            warn(
                f"The trigger {name} has no pulse. spikegpd info lists what else could serve.",
                self.warnings,
            )
        else:
            how = " It rests high, so they start where it falls." * levels.falls
            logger.info(f"The trigger {name} gives {count:,} events.{how}")
        if any(trace.foreign for own in traces for trace in own):
            warn(
                f"The trigger {name} was sampled on another clock, which may gain or lose tens of "
                f"milliseconds an hour. For exact times, align them and give {flag('events')}.",
                self.warnings,
            )
        return found
