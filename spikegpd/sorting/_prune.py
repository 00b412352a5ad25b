"""Dropping templates that are no unit: noise, collisions, and parts of other units' spikes."""

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._cluster import MIN_CLUSTER_SPIKES
from spikegpd.sorting._match import Matcher, Template
from spikegpd.sorting._signal import GroupSignal
from spikegpd.sorting._trains import locked_share, violations

#: A whitened template must stand this many standard deviations over the noise.
MIN_NORM = 4.0
#: A spike whose log-odds are under this was barely matched.
BARELY = 2.5


def not_collisions(templates: list[Template], signal: GroupSignal) -> list[Template]:
    """Those that a sum of more frequent ones does not explain."""
    templates = sorted((t for t in templates if t.energy > MIN_NORM**2), key=lambda t: -t.rate)
    if len(templates) < 3:
        return templates
    matcher, n, kept = Matcher(templates, signal.per_second), signal.length, [0, 1]
    for u, template in enumerate(templates[2:], 2):
        alone = np.zeros((len(signal.channels), 6 * n), np.float32)
        alone[template.channels, 2 * n : 3 * n] = template.waveform
        commoner = np.array([v for v in kept if templates[v].rate > 2 * template.rate], int)
        seconds = float(np.median(template.amplitude_trend[0]))
        parts = matcher.match(alone, np.ones(6 * n, np.float32), seconds, commoner)
        left = np.square(matcher.residual(alone, parts)[template.channels]).sum()
        if len(parts) < 2 or left > 0.15 * template.energy:
            kept.append(u)
    return [templates[u] for u in kept]


def real_units(templates: list[Template], trains: list[Array]) -> list[bool]:
    """Which templates matched spikes of their own."""
    real = [len(train) >= MIN_CLUSTER_SPIKES for train in trains]
    energy = [template.energy for template in templates]
    for u in np.argsort(energy).tolist():
        for v, other in enumerate(templates):
            shares = energy[v] > energy[u] and np.isin(templates[u].channels, other.channels).any()
            if real[u] and real[v] and shares and locked_share(trains[u], trains[v]) > 0.4:
                real[u] = False
    return real


def is_background(gains: Array) -> bool:
    """A unit's spikes gather around its template; the background's pile up at the limit of matching."""
    return bool(len(gains) and np.mean(gains < BARELY) > 0.3)


def is_contaminated(times: Array) -> bool:
    close, chance = violations(times)
    return close >= 3 and close > 0.3 * chance
