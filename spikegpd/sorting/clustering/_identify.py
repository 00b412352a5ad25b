"""Pairing the learnt units with the known ones, so that they get the known numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Bools
from spikegpd.errors import SpikeGPDError
from spikegpd.sorting.model import (
    IDENTITY,
    MODEL,
    GroupSignal,
    Known,
    Lobe,
    Mean,
    MeanWaveforms,
    Template,
    by_unit,
    least_change,
    mean_of,
    paired,
    rewiring,
    trusted_pairs,
)

#: A unit that drifts or jumps is compared by its mean waveforms at this many times.
COMPARED_TIMES = 5
#: Known units keep their own templates if the distance of their average from a learnt unit is under
#: this share of that of the closest one alone.
BLEND_DISTANCE_SHARE = 0.7
#: Distant neurons cluster differently in each recording, so their multi-units are paired up to this
#: distance.
MAX_CROWD_DISTANCE = 2.0


class Identified(NamedTuple):
    #: The templates, with the known units' numbers. New units have higher numbers.
    templates: list[Template]
    #: The mean waveforms of the known units that were not learnt again. They may be rare here, or
    #: lost.
    unconfirmed: dict[int, MeanWaveforms]
    #: Known units that another neuron resembles almost as well
    ambiguous: set[int]


def identified(
    learnt: list[Template], known: list[Known], single: Bools, signal: GroupSignal
) -> Identified:
    """Give the learnt templates the known units' numbers. `single` marks the known single units."""
    return _Identification(learnt, known, single, signal).result()


class _Identification:
    def __init__(
        self, learnt: list[Template], known: list[Known], single: Bools, signal: GroupSignal
    ) -> None:
        self._signal = signal
        self._n_numbers = len(single)
        self._learnt = list(by_unit(learnt).values())
        #: The known neurons, including those that a person discarded, but not the templates that
        #: only absorbed noise
        self._known = [each for each in known if each.unit >= 0 or each.templates[0].part]
        self._single = np.array([k.unit >= 0 and single[k.unit] for k in self._known], bool)
        self._then = [each.waveforms for each in self._known]
        self._now = [self._waveforms(own) for own in self._learnt]
        self._pairing = paired(self._then, self._now)

    def result(self) -> Identified:
        self._refuse_rewiring()
        pairs = trusted_pairs(self._pairing, self._single).tolist()
        left = set(range(len(self._known))) - {k for k, _ in pairs}
        templates, ambiguous = [], set()
        for k, learnt in pairs:
            if others := self._blended_with(k, learnt, left):
                left -= set(others)
                templates += [t for each in (k, *others) for t in self._known[each].templates]
                continue
            templates += self._as_known(learnt, k, self._known[k].templates[0].part)
            if not self._pairing.is_clear(k, learnt):
                ambiguous.add(self._known[k].unit)

        last_part = max((each.templates[0].part for each in self._known), default=0)
        for learnt in sorted(set(range(len(self._learnt))) - {j for _, j in pairs}):
            if (k := self._multi_unit_of(learnt)) is None:
                templates += [
                    replace(t, unit=self._n_numbers + learnt) for t in self._learnt[learnt]
                ]
            else:
                templates += self._as_known(learnt, k, last_part + 1 + learnt)
                left.discard(k)

        found = {template.unit for template in templates}
        unconfirmed: dict[int, MeanWaveforms] = {}
        for k in sorted(left):
            templates += self._as_rare(self._known[k].templates)
            if (u := self._known[k].unit) >= 0 and u not in found:
                unconfirmed[u] = [*unconfirmed.get(u, []), *self._known[k].waveforms]
        return Identified(templates, unconfirmed, ambiguous)

    def _waveforms(self, own: list[Template]) -> list[Mean]:
        frame, duration = self._signal.frame, self._signal.duration
        changes = any(t.changes or t.lifetime != own[0].lifetime for t in own)
        start, stop = min(t.lifetime.start for t in own), max(t.lifetime.stop for t in own)
        count = round(sum(t.rate * (t.lifetime.stop - t.lifetime.start) for t in own))
        return [
            mean_of([replace(t.at(s), rate=t.rate_at(s)) for t in own], frame, count).in_sds(frame)
            for s in np.linspace(
                max(start, 0), min(stop, duration), COMPARED_TIMES if changes else 1
            )
        ]

    def _refuse_rewiring(self) -> None:
        names = self._signal.spikes.channel_names
        wires = {c: names[c] for c in self._signal.frame.channels.tolist()}
        singles = [self._then[k][:1] for k in np.flatnonzero(self._single)]
        clear = [
            waveforms[:1]
            for waveforms, own in zip(self._now, self._learnt, strict=True)
            if not own[0].needs_detection
        ]
        if fault := rewiring(singles, clear, wires):
            raise SpikeGPDError(
                f"The known units fit this recording only if {fault}. Mend that, or sort it by itself."
            )

    def _blended_with(self, k: int, learnt: int, left: set[int]) -> list[int]:
        """The known neurons other than `k` whose spikes the learnt unit also contains.

        A person may have split them, or this recording has too few spikes to separate them.
        """
        distances = self._pairing.distances[:, learnt]
        members, distance = [k], distances[k]
        for other in sorted(left, key=lambda o: distances[o]):
            if (
                distances[other] < MAX_CROWD_DISTANCE
                and self._known[other].unit != self._known[k].unit
            ):
                blend = least_change([self._blend([*members, other])], self._now[learnt]).distance
                fits_as_well = distances[other] < IDENTITY.min_runner_up_ratio * distances[k]
                if fits_as_well or blend < BLEND_DISTANCE_SHARE * distance:
                    members, distance = [*members, other], blend
        return members[1:]

    def _blend(self, members: list[int]) -> Mean:
        means = [self._then[k][0] for k in members]
        rates = [sum(t.rate for t in self._known[k].templates) + 1e-9 for k in members]
        waveform = np.average([mean.on(means[0].channels) for mean in means], 0, rates)
        count = sum(mean.n_spikes for mean in means)
        return means[0]._replace(waveform=waveform.astype(np.float32), n_spikes=count)

    def _multi_unit_of(self, learnt: int) -> int | None:
        """The known multi-unit that a learnt unit is one part of, if any."""
        distances = self._pairing.distances[:, learnt]
        if not len(distances) or self._single[k := int(distances.argmin())]:
            return None
        limit = MAX_CROWD_DISTANCE if self._learnt[learnt][0].needs_detection else 1
        return k if distances[k] < limit else None

    def _as_known(self, learnt: int, k: int, part: int) -> list[Template]:
        """A learnt unit's templates, with the number and the timing lobe of known neuron `k`."""
        own, then = self._learnt[learnt], self._known[k].templates[0]
        lobe = own[0].lobe
        if then.lobe.channel in own[0].channels:
            lag = least_change(self._then[k][:1], self._now[learnt]).lag / self._signal.frame.step
            lobe = Lobe(then.lobe.channel, lobe.position + lag)
        return [replace(t, unit=then.unit, part=part, lobe=lobe) for t in own]

    def _as_rare(self, templates: list[Template]) -> list[Template]:
        """The templates of a known unit that was not learnt again, with their rate lowered.

        Learning would have found the unit if it fired more often, and at its old rate it would take
        the spikes of other units.
        """
        rate = MODEL.min_spikes / 2 / max(self._signal.duration, 1e-9)
        share = min(rate / (sum(t.rate for t in templates) + 1e-9), 1)
        return [replace(t, rate=share * t.rate, history=None) for t in templates]
