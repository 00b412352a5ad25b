"""Dropping the templates that are only noise, or collisions of commoner units."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Bools, Floats, Ints
from spikegpd.sorting.clustering._parameters import CLUSTERING, LEARNING
from spikegpd.sorting.clustering._parts import parts_of
from spikegpd.sorting.clustering._units import Unit
from spikegpd.sorting.matching import POSITION, TEMPLATE, Matcher
from spikegpd.sorting.model import ByPeak, GroupSignal, Reader, Template

#: A unit is tested on up to `TESTED_SPIKES` of its spikes, and first on only `FIRST_SPIKES`.
TESTED_SPIKES = 16
FIRST_SPIKES = 4
#: A template overfits the noise of each of its own spikes by about this many nats.
OVERFIT = 1.0


class _Fit(NamedTuple):
    """The result of matching, with one value for each tested spike."""

    #: The negative log-likelihood of the residual. The matches' priors are left out, as neurons
    #: that respond together collide far more often than by chance.
    misfit: Floats
    #: How many of the matches are of commoner units
    n_commoner: Ints


def without_collisions(units: list[Unit], signal: GroupSignal) -> list[Unit]:
    """The units that exceed the noise, and that no sum of commoner units explains as well.

    The test is made on the signal itself, because snippets from which the wrong neighbours were
    subtracted would confirm the wrong templates.
    """
    over_noise = [
        unit._replace(templates=sorted(own, key=lambda t: -t.rate))
        for unit in units
        if (own := [t for t in unit.templates if t.energy > LEARNING.min_template_norm**2])
    ]
    units = sorted(over_noise, key=lambda unit: -unit.n_spikes)
    mains, frame = [unit.templates[0] for unit in units], signal.frame
    parts = parts_of(frame, [(t.channels, t.waveform) for t in mains])
    nearby = ByPeak((main.peak, k) for k, main in enumerate(mains))

    def with_neighbours(part: Ints) -> tuple[list[Unit], Bools]:
        channels = np.unique(np.concatenate([mains[k].channels for k in part]))
        rows = np.union1d(part, np.array(nearby.on(channels), int))
        return [units[k] for k in rows], np.isin(rows, part)

    results = signal.tasks.map_interpreted(
        partial(_tested, signal.reader), map(with_neighbours, parts)
    )
    kept = [units[k] for part, real in zip(parts, results, strict=True) for k in part[real]]
    return sorted(kept, key=lambda unit: unit.templates[0].unit)


def _tested(reader: Reader, part: tuple[list[Unit], Bools]) -> Bools:
    """Which of the marked units are not collisions. The commonest units must come first."""
    units, marked = part
    used = np.unique(np.concatenate([unit.templates[0].channels for unit in units]))
    channels = np.union1d(used, reader.frame.whitener.neighbours[used])
    reader, nearby, real = reader.on(channels), ByPeak[Template](), np.ones(len(units), bool)
    for k, unit in enumerate(units):
        own = [replace(t, channels=channels.searchsorted(t.channels)) for t in unit.templates]
        commoner = nearby.on(own[0].channels)
        if marked[k] and len({t.unit for t in commoner}) >= 2:
            real[k] = _is_real(reader, unit._replace(templates=own), commoner)
        for template in own if real[k] else ():
            nearby.add(template.peak, template)
    return np.asarray(real[marked])


def _is_real(reader: Reader, unit: Unit, commoner: list[Template]) -> bool:
    """Whether matching fits a unit's spikes better with its templates than with `commoner` alone.

    The first few spikes decide if all of them gain amply, or none gains.
    """
    middle = unit.times[len(unit.times) // 2]
    apart = np.abs(np.arange(len(unit.times)) - len(unit.times) // 2.0)
    # Test spikes at similar displacements, since one set of templates must fit them all
    if motion_term := unit.templates[0].motion_term:
        displacements = motion_term.place.displacement_um(unit.times)
        apart = np.abs(displacements - displacements[len(unit.times) // 2])
    times = unit.times[np.argsort(apart, kind="stable")[:TESTED_SPIKES]]
    templates = commoner + unit.templates
    matcher = Matcher(templates, reader.frame, float(middle))
    needed = OVERFIT + CLUSTERING.unit_penalty / unit.n_spikes
    margins = np.zeros(0)
    for some in np.split(times, [FIRST_SPIKES]):
        is_clear = len(margins) and (margins.min() > CLUSTERING.unit_penalty or margins.max() < 0)
        if len(some) and not is_clear:
            strip = _strip(reader, some)
            without = _fit(matcher, strip, len(commoner), len(commoner))
            with_own = _fit(matcher, strip, len(commoner), len(templates))
            # If the unit replaces just one commoner spike it need only fit as well, because the
            # criterion has already separated the two units.
            for_one = without.n_commoner - with_own.n_commoner == 1
            gain = without.misfit - with_own.misfit
            margins = np.r_[margins, gain - np.where(for_one, -OVERFIT, needed)]
    return bool(np.median(margins) >= 0)


def _strip(reader: Reader, times: Floats) -> Floats:
    """The whitened signal around some spikes, as channels x spikes x 4 x positions.

    Each spike has one template length of zeros, then three of signal with the spike in the middle.
    """
    frame = reader.frame
    first = frame.margin // frame.step - frame.before - frame.length
    strip = np.zeros((len(frame.channels), len(times), 4, frame.length), np.float32)
    for row, seconds in enumerate(times):
        around = reader.around(seconds)[:, first : first + 3 * frame.length]
        strip[:, row, 1:] = around.reshape(-1, 3, frame.length)
    return strip


def _fit(matcher: Matcher, strip: Floats, n_commoner: int, n_templates: int) -> _Fit:
    """Match the strip with the first `n_templates`. The first `n_commoner` are other units'."""
    white = np.pad(strip.reshape(len(strip), -1), [(0, 0), (0, 2 * strip.shape[3])])
    noise = np.ones(white.shape[1], np.float32)
    spikes = matcher.spikes(white, noise, sweeps=2, only=np.arange(n_templates))
    left = matcher.residual(white, spikes)[:, : strip[0].size].reshape(strip.shape)
    starts = spikes[spikes[:, TEMPLATE] < n_commoner, POSITION] / strip.shape[3]
    # The commoner units' matches that overlap the template length holding the tested spike
    near = starts[np.abs(starts % 4 - 2) < 1]
    counts = np.bincount((near // 4).astype(int), minlength=strip.shape[1])
    return _Fit(np.square(left[:, :, 2]).sum(axis=(0, 2)) / 2, counts)
