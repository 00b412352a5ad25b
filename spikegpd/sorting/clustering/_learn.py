"""Learning one group's templates, by matching and clustering in turn.

Clusters of the detector's spikes give the first templates. Matching them frees each spike of its
neighbours, and the freed spikes are clustered again, with those that nothing explained.
"""

import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spikegpd._progress import Progress
from spikegpd.sorting.clustering._features import time_courses
from spikegpd.sorting.clustering._length import lengthened
from spikegpd.sorting.clustering._link import link
from spikegpd.sorting.clustering._merge import merge
from spikegpd.sorting.clustering._parameters import LEARNING
from spikegpd.sorting.clustering._prune import without_collisions
from spikegpd.sorting.clustering._split import split
from spikegpd.sorting.clustering._survey import Train, survey
from spikegpd.sorting.clustering._templates import templates_of
from spikegpd.sorting.model import (
    FRAME_CHUNKS,
    MODEL,
    Chunk,
    Frame,
    GroupSignal,
    Template,
    by_unit,
)


class _Pass(NamedTuple):
    templates: list[Template]
    #: Each unit's train, if the pass left the units as they were
    trains: dict[int, Train] | None


def learn(
    signal: GroupSignal, seed: int, report: Progress, start: Sequence[Template] = ()
) -> list[Template]:
    """`start` has the templates of known units, which the first pass matches."""
    sample = signal.sample(LEARNING.sample_chunks, seed)
    longer = len(signal.chunks) > len(sample)
    work = LEARNING.max_passes * len(sample) + longer * len(signal.chunks)
    templates = list(start)
    for number in range(LEARNING.max_passes):
        before = templates
        templates, trains = _improved(signal, templates, sample, number + 1 < LEARNING.max_passes)
        if templates and number == 0:
            some = signal.sample(FRAME_CHUNKS, seed)
            signal.frame, templates = lengthened(signal, templates, some)
            trains = None
        report((number + 1) * len(sample) / work)
        if not templates or (trains and not _is_settling(before, templates)):
            break
    if longer:  # for the units that the sample missed, and for their change between its chunks
        templates, trains = _improved(signal, templates, signal.chunks, seek=True)
    if not templates:
        return []
    trains = trains or survey(signal, templates, signal.chunks, gather=False).trains
    return _finished(templates, trains, signal.frame)


def _is_settling(before: list[Template], after: list[Template]) -> bool:
    """Whether units with a track or a history still gain or lose spikes, as those improve."""
    old, new = (
        sorted(sum(t.rate for t in own) for own in by_unit(ts).values()) for ts in (before, after)
    )
    changing = any(template.track or template.history for template in after)
    return changing and not np.allclose(old[-len(new) :], new, LEARNING.settled_share, 0)


def _improved(
    signal: GroupSignal, templates: list[Template], chunks: list[Chunk], seek: bool
) -> _Pass:
    """Templates from what these match, and with `seek` from what they leave unexplained."""
    frame = signal.frame
    found = survey(signal, templates, chunks, seek=seek)
    real = _with_enough_spikes(found.trains)
    waiting = [found.matched[u] for u in sorted(real)] + found.unexplained
    found.matched.clear()
    found.unexplained.clear()
    if not waiting:
        return _Pass([], None)
    with ThreadPoolExecutor(signal.threads) as pool:
        parts = pool.map(partial(split, courses=time_courses(waiting)), waiting)
        waiting.clear()  # each set of snippets now goes as soon as its parts are made
        clusters = merge(itertools.chain.from_iterable(parts), len(frame.channels))
        average = partial(
            templates_of,
            frame=frame,
            surveyed_s=signal.surveyed(chunks),
            duration_s=signal.duration,
        )
        improved = list(itertools.chain(*pool.map(average, clusters, range(len(clusters)))))
    improved = without_collisions(improved, clusters, signal)

    origins = {u: int(np.median(clusters[u].snippets.origins)) for u in by_unit(improved)}
    moved = [np.mean(clusters[u].snippets.origins != origin) for u, origin in origins.items()]
    if sorted(origins.values()) != sorted(real) or max(moved, default=0) > LEARNING.settled_share:
        return _Pass(improved, None)
    return _Pass(improved, {u: found.trains[origin] for u, origin in origins.items()})


def _with_enough_spikes(trains: dict[int, Train]) -> set[int]:
    return {u for u, train in trains.items() if len(train.times) >= MODEL.min_spikes}


def _finished(templates: list[Template], trains: dict[int, Train], frame: Frame) -> list[Template]:
    """Those with enough spikes, linked across jumps.

    The matches of a crowd of far neurons pile up at the limit of matching. Such a unit keeps only
    the spikes that the detector confirms, and below those it soaks up the noise.
    """
    times = {u: train.times for u, train in trains.items()}
    real = _with_enough_spikes(trains)
    marginal = {u: np.mean(trains[u].log_odds < LEARNING.marginal_log_odds) for u in real}
    crowds = {u for u in real if marginal[u] > LEARNING.max_marginal_share}
    linked = link([t for t in templates if t.unit in real - crowds], times, frame)
    return linked + [replace(t, needs_detection=True) for t in templates if t.unit in crowds]
