"""Learning one group's templates.

Clusters of the detector's spikes give first templates. Matching them frees each spike of its
neighbours, and the freed spikes are clustered again, with those that nothing explained.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spikegpd._progress import Progress
from spikegpd._types import Array
from spikegpd.sorting._averaging import templates_of
from spikegpd.sorting._frame import Chunk
from spikegpd.sorting._length import lengthened
from spikegpd.sorting._linking import link
from spikegpd.sorting._prune import (
    is_background,
    real_units,
    without_collisions,
)
from spikegpd.sorting._signal import FRAME_CHUNKS, GroupSignal
from spikegpd.sorting._survey import Train, survey
from spikegpd.sorting._template import Template, by_part, by_unit
from spikegpd.sorting.clustering import merge, split, split_at_jump

#: Up to so many passes go over a sample of so many chunks. One more goes over a longer recording.
PASSES = 6
SAMPLE_CHUNKS = 90
#: They end once no unit's count changes by this share.
SETTLED = 0.05
#: A frame is long if it has grown by this factor.
GROWN = 1.3
#: The first so many passes look for new units.
SEEKING = 3
#: A known unit with fewer spikes here keeps its templates.
REFIT_SPIKES = 30


class _Pass(NamedTuple):
    templates: list[Template]
    #: Each unit's train, if the pass left the units as they were
    trains: dict[int, Train] | None


def learn(signal: GroupSignal, seed: int, report: Progress) -> list[Template]:
    sample = signal.sample(SAMPLE_CHUNKS, seed)
    longer = len(signal.chunks) > len(sample)
    work = PASSES * len(sample) + longer * len(signal.chunks)
    templates: list[Template] = []
    shortest = signal.frame
    for number in range(PASSES):
        before = templates
        templates, trains = _improved(signal, templates, sample, seek=number < SEEKING)
        # At first collisions may pass for wide spikes, so a long frame is measured once more.
        if templates and number <= (signal.frame.length > GROWN * shortest.length):
            some = signal.sample(FRAME_CHUNKS, seed)
            signal.frame, templates = lengthened(signal, shortest, templates, some)
            trains = None
        report((number + 1) * len(sample) / work)
        if not templates or (trains and not _is_settling(before, templates)):
            break
    if longer:  # for the units that the sample missed, and for their change between its chunks
        templates, trains = _improved(signal, templates, signal.chunks, seek=True)
    if not templates:
        return []
    return _judged(
        signal, templates, trains or survey(signal, templates, signal.chunks, gather=False).trains
    )


def _is_settling(before: list[Template], after: list[Template]) -> bool:
    """Whether units with a track or a history still gain or lose spikes, as those improve."""
    rates = [
        sorted(sum(t.rate for t in own) for own in by_unit(ts).values()) for ts in (before, after)
    ]
    changing = any(template.track or template.history for template in after)
    return changing and not np.allclose(rates[0][-len(rates[1]) :], rates[1], SETTLED, 0)


def _improved(
    signal: GroupSignal, templates: list[Template], chunks: list[Chunk], *, seek: bool
) -> _Pass:
    """Templates from what these match, and from what they leave unexplained."""
    frame = signal.frame
    found = survey(signal, templates, chunks, seek=seek)
    real = real_units(templates, {u: train.times for u, train in found.trains.items()})
    waiting = [found.clusters[u] for u in sorted(real)] + found.unexplained
    found.clusters.clear()
    found.unexplained.clear()
    with ThreadPoolExecutor(signal.threads) as pool:
        parts = pool.map(split, waiting)
        waiting.clear()  # each cluster's snippets now go as soon as its parts are made
        clusters = merge(itertools.chain.from_iterable(parts), len(frame.channels))
        clusters = [part for cluster in clusters for part in split_at_jump(cluster)]
        average = partial(
            templates_of, frame=frame, surveyed=signal.surveyed(chunks), duration=signal.duration
        )
        improved = list(itertools.chain(*pool.map(average, clusters, range(len(clusters)))))
    improved = without_collisions(improved, frame, signal.duration)
    own = real_units(improved, {u: cluster.times for u, cluster in enumerate(clusters)})
    improved = [template for template in improved if template.unit in own]

    origins = {u: int(np.median(clusters[u].origins)) for u in own}
    if sorted(origins.values()) != sorted(real) or any(
        np.mean(clusters[u].origins != origin) > SETTLED for u, origin in origins.items()
    ):
        return _Pass(improved, None)
    return _Pass(improved, {u: found.trains[origin] for u, origin in origins.items()})


def _judged(
    signal: GroupSignal, templates: list[Template], trains: dict[int, Train]
) -> list[Template]:
    """The real ones, with what their trains say of them, and joined into neurons."""
    times = {u: train.times for u, train in trains.items()}
    real = real_units(templates, times)
    background = {u for u in real if is_background(trains[u])}
    neurons = [t for t in templates if t.unit in real - background]
    others = [replace(t, unit=-1 - t.unit) for t in templates if t.unit in background]
    return link(neurons, times, signal.frame) + others


def refit(
    signal: GroupSignal, templates: list[Template], single: Array, seed: int
) -> list[Template]:
    """Known units, of which the single ones take the waveforms and rates that they have here."""
    parts = by_part(templates)
    keys = list(parts)
    for chunks in (signal.sample(SAMPLE_CHUNKS, seed), signal.chunks) if templates else ():
        apart = [replace(t, unit=k) for k, key in enumerate(keys) for t in parts[key]]
        surveyed = signal.surveyed(chunks)
        for k, cluster in survey(signal, apart, chunks).clusters.items():
            u, part = keys[k]
            if u >= 0 and single[u] and len(cluster) >= REFIT_SPIKES:
                own = templates_of(cluster.aligned(), u, signal.frame, surveyed, signal.duration)
                doubtful = parts[u, part][0].needs_detection
                parts[u, part] = [replace(t, needs_detection=doubtful, part=part) for t in own]
    return [template for own in parts.values() for template in own]
