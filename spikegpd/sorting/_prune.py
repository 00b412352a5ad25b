"""Telling templates that are no unit: noise, collisions, and parts of other units' spikes."""

from itertools import compress

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._frame import Frame
from spikegpd.sorting._survey import Train
from spikegpd.sorting._template import MIN_SPIKES, ByPeak, Template, by_unit
from spikegpd.sorting._trains import locked_share
from spikegpd.sorting.matching import TEMPLATE, Matcher

#: A whitened template must stand this many standard deviations over the noise.
MIN_NORM = 4.0
#: A collision is a sum of templates at least so many times as common. On one wire two spikes can
#: mimic any third, so what it may leave over of its energy lies within these shares: it is the
#: pairs that chance puts within so many seconds, over its own count.
COMMONER = 2.0
LEFT_OVER = (0.02, 0.15)
COLLIDING_SECONDS = 0.00075
#: A unit is part of a larger one's spikes if this share of its own come at one lag from those.
LOCKED = 0.4
LAG_SECONDS = 0.0006
#: The background's matches pile up at the limit: this share of them have log-odds under this.
PILED = 0.3
BARELY = 2.5


def without_collisions(templates: list[Template], frame: Frame, duration: float) -> list[Template]:
    """Those over the noise that a sum of commoner ones does not explain halfway through."""
    templates = sorted((t for t in templates if t.energy > MIN_NORM**2), key=lambda t: -t.count)
    if not templates:
        return []
    matcher, n = Matcher(templates, frame, duration / 2), frame.length
    counts = np.array([t.count for t in templates])
    units = np.array([t.unit for t in templates])
    kept = np.zeros(len(templates), bool)
    nearby = ByPeak((t.peak, k) for k, t in enumerate(templates))
    for k, template in enumerate(templates):
        near = np.sort(nearby.on(template.channels))
        commoner = near[
            kept[near] & (counts[near] > COMMONER * counts[k]) & (units[near] != units[k])
        ]
        if not len(commoner):
            kept[k] = True
            continue
        alone = np.zeros((len(frame.channels), 6 * n), np.float32)
        alone[template.channels, 2 * n : 3 * n] = template.waveform
        parts = matcher.match(alone, np.ones(6 * n, np.float32), only=commoner).spikes
        left = np.square(matcher.residual(alone, parts)[template.channels]).sum() / template.energy
        pairs = np.sort(counts[parts[:, TEMPLATE].astype(int)])[-2:].prod()
        by_chance = pairs * COLLIDING_SECONDS / duration / counts[k]
        kept[k] = len(parts) < 2 or left > np.clip(by_chance, *LEFT_OVER)
    return list(compress(templates, kept))


def real_units(templates: list[Template], times: dict[int, Array]) -> set[int]:
    """The units that have spikes of their own."""
    mains = sorted((own[0] for own in by_unit(templates).values()), key=lambda t: t.energy)
    mains = [t for t in mains if len(times[t.unit]) >= MIN_SPIKES]
    smaller, parts = ByPeak[int](), set()
    for larger in mains:
        for u in smaller.on(larger.channels):
            if locked_share(times[u], times[larger.unit], LAG_SECONDS) > LOCKED:
                parts.add(u)
        smaller.add(larger.peak, larger.unit)
    return {template.unit for template in mains} - parts


def is_background(train: Train) -> bool:
    """A unit's spikes gather around its template; the background's pile up at the limit of matching."""
    return bool(np.mean(train.log_odds < BARELY) > PILED)
