"""Making one unit of a long spike whose later lobes vary, such as a complex spike.

The criterion allows a neuron little variation. So it gives such a spike a template for each form of
its later lobes, and more templates for the lobes that those leave. All are kept for matching. But
those with the same start become one unit, and those that never occur alone are not reported.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from spikegpd._support.types import Floats
from spikegpd.sorting.clustering._parameters import CLUSTERING, LEARNING
from spikegpd.sorting.clustering._templates import core_of
from spikegpd.sorting.model import ByPeak, Frame, Template, by_unit, difference

#: The pause before a spike's later lobes is measured on this share of them, the earliest.
FIRST_LOBES_SHARE = 0.1


class _Start(NamedTuple):
    """A waveform's main lobe and the rebound from it."""

    #: The position of the rebound's top
    end: int
    #: Whether a large lobe of the main one's sign comes after it
    has_later_lobe: bool

    @classmethod
    def of(cls, template: Template, frame: Frame) -> "_Start":
        filtered = frame.whitener.undo(template.channels, template.waveform)
        trace = filtered[template.channels == template.peak][0]
        main = int(np.abs(trace).argmax())
        trace = trace[main:] / trace[main]
        (tops,) = np.nonzero((np.diff(trace) > 0) & (trace[:-1] < 0))
        end = int(tops[0]) if len(tops) else len(trace) - 1
        return cls(main + end, bool(trace[end:].max() >= LEARNING.min_later_lobe_share))

    def cut_from(self, template: Template) -> Floats:
        return np.asarray(template.waveform * (np.arange(template.waveform.shape[1]) <= self.end))


def as_whole_spikes(
    templates: list[Template], times: dict[int, Floats], frame: Frame
) -> tuple[list[Template], dict[int, Floats]]:
    """The templates and each unit's spike `times` in seconds, with one unit for each long spike."""
    units = {u: _small_ones_last(own) for u, own in by_unit(templates).items()}
    starts = {u: _Start.of(own[0], frame) for u, own in units.items()}
    units, times = _joined_by_start(units, starts, times)
    lobes = []
    for u, own in units.items():
        is_long = starts[u].has_later_lobe or own[0].varies_after < np.inf
        if is_long and (small := [t for t in own if _is_small(t, own)]):
            # These are lobes that passed for the unit's fatigued spikes, and so made its history.
            units[u] = [replace(t, history=None) for t in own if t not in small]
            times[u] = times[u][np.diff(times[u], prepend=-np.inf) > LEARNING.max_spike_s]
            lobes += [replace(t, history=None) for t in small]
    owners = _owners_of_lobes(units, times, frame)
    whole = []
    for u, own in units.items():
        if u in owners:
            lobes += own
        elif u in owners.values():
            whole += [replace(t, varies_after=starts[u].end) for t in own]
        else:
            whole += own
    return whole + [replace(t, unit=-1, is_later_lobe=True) for t in lobes], times


def _is_small(template: Template, own: list[Template]) -> bool:
    """Whether it is far smaller than the largest of its unit's templates."""
    return template.energy < CLUSTERING.min_copy_size**2 * max(t.energy for t in own)


def _small_ones_last(own: list[Template]) -> list[Template]:
    return sorted(own, key=lambda template: _is_small(template, own))


def _joined_by_start(
    units: dict[int, list[Template]], starts: dict[int, _Start], times: dict[int, Floats]
) -> tuple[dict[int, list[Template]], dict[int, Floats]]:
    """Join the units that differ in their later lobes alone. The commonest gives its number."""
    numbers = sorted(units, key=lambda u: -len(times[u]))
    mains = [units[u][0] for u in numbers]
    nearby = ByPeak((main.peak, k) for k, main in enumerate(mains))
    alike = np.zeros((len(numbers), len(numbers)), bool)
    for k, u in enumerate(numbers):
        for j in nearby.on(mains[k].channels) if starts[u].has_later_lobe else ():
            pair = [(mains[i], starts[numbers[i]], len(times[numbers[i]])) for i in (k, j)]
            are_clear = not mains[k].needs_detection and not mains[j].needs_detection
            alike[k, j] = j != k and are_clear and _have_one_start(*pair)
    labels = connected_components(alike, directed=False)[1]
    joined, joined_times = {}, {}
    for label in np.unique(labels):
        first, *others = (numbers[k] for k in np.flatnonzero(labels == label))
        own, main, start = list(units[first]), units[first][0], starts[first]
        for u in others:
            heads = main.channels, start.cut_from(main), units[u][0].channels
            shift = difference(*heads, starts[u].cut_from(units[u][0]))[1]
            own += [replace(t.moved(main.channels, shift), unit=first) for t in units[u]]
        joined[first] = [replace(t, varies_after=start.end) for t in own] if others else own
        joined_times[first] = np.sort(np.concatenate([times[u] for u in (first, *others)]))
    return joined, joined_times


def _have_one_start(one: tuple[Template, _Start, int], other: tuple[Template, _Start, int]) -> bool:
    """Whether two templates begin as one neuron's may. Each comes with its count of spikes."""
    (a, start, n_a), (b, other_start, n_b) = one, other
    head = start.cut_from(a)
    shift = difference(a.channels, head, b.channels, other_start.cut_from(b))[1]
    return begin_alike(head, start.cut_from(b.moved(a.channels, shift)), n_a, n_b)


def begin_alike(one: Floats, other: Floats, n_one: int, n_other: int) -> bool:
    """Whether the mean starts of two sets of long spikes, in SDs of noise, may be one neuron's."""
    core = core_of(one)
    by_noise = core.sum() * (1 / n_one + 1 / n_other)
    allowed = CLUSTERING.max_start_difference**2 * np.square(one[core]).sum() + by_noise
    return bool(np.square(one - other)[core].sum() <= allowed)


def _owners_of_lobes(
    units: dict[int, list[Template]], times: dict[int, Floats], frame: Frame
) -> dict[int, int]:
    """For each unit that is only a part of a larger one's spike, that larger unit."""
    nearby, owners = ByPeak((own[0].peak, u) for u, own in units.items()), dict[int, int]()
    for u in sorted(units, key=lambda u: -units[u][0].energy):
        main = units[u][0]
        if u in owners:
            continue
        smaller = (v for v in nearby.on(main.channels) if units[v][0].energy < main.energy)
        followers = [
            v
            for v in smaller
            if v not in owners
            and _follows(times[v], times[u])
            and _has_same_source(units[v][0], main, frame)
            and not _is_shrunken_copy(units[v][0], main)
        ]
        # A follower at no lag shows no long spike. It may be a neuron of its own, whose spikes the
        # other has matched while it had no template.
        lags = [_lags(times[v], times[u]) for v in followers]
        lags = [own for own in lags if np.median(own) >= LEARNING.min_lobe_lag_s]
        # After a pause it is another neuron, which the first may drive.
        if lags and np.quantile(np.concatenate(lags), FIRST_LOBES_SHARE) <= LEARNING.max_pause_s:
            owners |= dict.fromkeys(followers, u)
    return owners


def _lags(train: Floats, leading: Floats) -> Floats:
    """The lags of those of a train's spikes that lie within a leading one, from that one's centre."""
    latest = leading[(leading.searchsorted(train + LEARNING.max_lead_s) - 1).clip(0)]
    lags = train - latest
    return np.asarray(lags[(lags >= -LEARNING.max_lead_s) & (lags <= LEARNING.max_spike_s)])


def _follows(train: Floats, leading: Floats) -> bool:
    """Whether nearly all of a train lies within the other's spikes, and not by that one's rate."""
    needed = LEARNING.min_following_share * len(train)
    if len(_lags(train, leading)) < needed:
        return False
    return len(_lags(train - 1.5 * LEARNING.max_spike_s, leading)) < needed / 2


def _has_same_source(one: Template, other: Template, frame: Frame) -> bool:
    """Whether two waveforms have like sizes on the channels, as the lobes of one spike have."""
    channels = np.union1d(one.channels, other.channels)
    sizes = np.zeros((2, len(channels)))
    for own, template in zip(sizes, (one, other), strict=True):
        filtered = frame.whitener.undo(template.channels, template.waveform)
        own[channels.searchsorted(template.channels)] = np.ptp(filtered, axis=1)
    cosine = sizes[0] @ sizes[1] / np.linalg.norm(sizes, axis=1).prod()
    return bool(cosine >= LEARNING.min_lobe_cosine)


def _is_shrunken_copy(small: Template, large: Template) -> bool:
    """Whether it has the larger one's shape and much of its size, as a burst's later spikes have."""
    if small.energy < CLUSTERING.min_copy_size**2 * large.energy:
        return False
    a, b = (t.waveform / np.sqrt(t.energy) for t in (large, small))
    return difference(large.channels, a, small.channels, b)[0] < CLUSTERING.max_copy_difference
