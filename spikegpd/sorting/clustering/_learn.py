"""Learning one group's templates, by matching and clustering in turn.

Clusters of the detector's spikes give the first templates. Matching them allows overlapping spikes
to be subtracted from each snippet. The cleaned snippets are then clustered again, with the spikes
that no template explained.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.progress import Progress
from spikegpd._support.types import Floats
from spikegpd.sorting.clustering._collect import Train, collect_snippets
from spikegpd.sorting.clustering._length import lengthened
from spikegpd.sorting.clustering._link import link
from spikegpd.sorting.clustering._long_spikes import as_whole_spikes
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.clustering._parts import parts_of
from spikegpd.sorting.clustering._prune import without_collisions
from spikegpd.sorting.clustering._snippets import Snippets
from spikegpd.sorting.clustering._units import Clusterer, Unit
from spikegpd.sorting.model import (
    FRAME_CHUNKS,
    MODEL,
    Chunk,
    GroupSignal,
    Template,
    by_unit,
)


class _Pass(NamedTuple):
    templates: list[Template]
    trains: dict[int, Train]
    #: Whether the pass left the units as they were
    is_settled: bool


def learn(
    signal: GroupSignal, seed: int, report: Progress, start: Sequence[Template] = ()
) -> list[Template]:
    """Learn a group's templates. The first pass matches `start`, the known units' templates."""
    sample = signal.sample(LEARNING.sample_chunks, seed)
    longer = len(signal.chunks) > len(sample)
    total = LEARNING.max_passes * len(sample) + longer * len(signal.chunks)

    def reporting(done: int, chunks: list[Chunk]) -> Progress:
        return lambda share: report((done + share * len(chunks)) / total)

    templates = list(start)
    for number in range(LEARNING.max_passes):
        before, seek = templates, number + 1 < LEARNING.max_passes
        advance = reporting(number * len(sample), sample)
        templates, trains, is_settled = _improved(signal, templates, sample, advance, seek)
        if templates and number == 0:
            some = signal.sample(FRAME_CHUNKS, seed)
            signal.frame, templates = lengthened(signal, templates, some)
        elif not templates or (is_settled and not _is_settling(before, templates)):
            break
    # A full pass finds the units that the sample missed, and the drift between its chunks
    if longer:
        advance = reporting(total - len(signal.chunks), signal.chunks)
        templates, trains, _ = _improved(signal, templates, signal.chunks, advance, seek=True)
    return _finished(templates, trains, signal) if templates else []


def _is_settling(before: list[Template], after: list[Template]) -> bool:
    """Whether some template drifts or has a history, and the units' rates are still changing.

    Such units gain or lose spikes as the fits of their drift and history improve.
    """
    old, new = (
        sorted(sum(t.rate for t in own) for own in by_unit(ts).values()) for ts in (before, after)
    )
    changing = any(template.changes or template.history for template in after)
    return changing and not np.allclose(old[-len(new) :], new, LEARNING.settled_share, 0)


def _improved(
    signal: GroupSignal,
    templates: list[Template],
    chunks: list[Chunk],
    report: Progress,
    seek: bool,
) -> _Pass:
    """One pass of learning: match the templates, and cluster their spikes into new ones.

    With `seek`, the spikes that no template explains are clustered too.
    """
    found = collect_snippets(signal, templates, chunks, report, seek=seek)
    signal.tissue = found.tissue
    real = _with_enough_spikes(found.trains)
    sets = [found.matched[u] for u in sorted(real & found.matched.keys())] + found.unexplained
    found.matched.clear()
    found.unexplained.clear()
    min_share = LEARNING.min_first_share if signal.tissue and not templates else 0
    work = Clusterer(
        signal.frame, signal.tissue, signal.duration_of(chunks), signal.duration, min_share
    )
    units = without_collisions(_clustered(signal, sets, work), signal)

    improved = [template for unit in units for template in unit.templates]
    heirs = Counter(unit.origin for unit in units)
    trains, n_unchanged = {}, 0
    for unit in units:
        matched = found.trains.get(unit.origin)
        is_unchanged = heirs[unit.origin] == 1 and unit.moved_share <= LEARNING.settled_share
        if matched and is_unchanged:
            trains[unit.templates[0].unit], n_unchanged = matched, n_unchanged + 1
        else:
            trains[unit.templates[0].unit] = Train(unit.times, _log_odds(unit, found.trains))
    return _Pass(improved, trains, n_unchanged == len(units) == len(real))


def _log_odds(unit: Unit, trains: dict[int, Train]) -> Floats:
    """The log-odds with which each of a unit's spikes was matched, or infinity if it was not."""
    log_odds = np.full(len(unit.times), np.inf)
    for origin in set(unit.origins.tolist()) & trains.keys():
        rows = unit.origins == origin
        log_odds[rows] = np.interp(unit.times[rows], *trains[origin])
    return log_odds


def _clustered(signal: GroupSignal, sets: list[Snippets], work: Clusterer) -> list[Unit]:
    """Cluster the sets of snippets into numbered units.

    `sets` is emptied, so that each set's memory is released once it is clustered.
    """
    waiting = dict(enumerate(snippets for snippets in sets if len(snippets) >= MODEL.min_spikes))
    sets.clear()
    means = [(own.channels, own.rough_mean()) for own in waiting.values()]
    parts = ([waiting.pop(k) for k in part.tolist()] for part in parts_of(signal.frame, means))
    return [
        unit._replace(templates=[replace(template, unit=u) for template in unit.templates])
        for u, unit in enumerate(
            itertools.chain.from_iterable(signal.tasks.map_interpreted(work, parts))
        )
    ]


def _with_enough_spikes(trains: dict[int, Train]) -> set[int]:
    return {u for u, train in trains.items() if len(train.times) >= MODEL.min_spikes}


def _finished(
    templates: list[Template], trains: dict[int, Train], signal: GroupSignal
) -> list[Template]:
    """The templates of the units with enough spikes, linked across jumps of the electrode.

    A unit whose matches pile up at the matching threshold is a mixture of distant neurons. It is
    marked to keep its weak matches only where the detector confirms them. The others absorb noise.
    """
    times = {u: train.times for u, train in trains.items()}
    real = _with_enough_spikes(trains)
    noise = {u for u in real if signal.is_burst_noise(times[u])}
    real -= noise
    marginal = {u: np.mean(trains[u].log_odds < LEARNING.marginal_log_odds) for u in real}
    crowds = {u for u in real if marginal[u] > LEARNING.max_marginal_share}
    for u in crowds:  # most of their matches are noise, whose times say nothing
        times[u] = times[u][
            trains[u].log_odds >= np.quantile(trains[u].log_odds, 0.75, method="lower")
        ]
    marked = [replace(t, needs_detection=t.unit in crowds) for t in templates if t.unit in real]
    whole, times = as_whole_spikes(marked, times, signal.frame)
    rest = [t for t in whole if t.needs_detection or t.is_later_lobe]
    # A negative unit is not reported. Each keeps a number of its own, for its history.
    absorbing = [replace(t, unit=-2 - t.unit) for t in templates if t.unit in noise]
    return link([t for t in whole if t not in rest], times, signal.frame) + rest + absorbing
