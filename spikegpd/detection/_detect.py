"""Detection on a whole recording."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spikegpd.detection._baseline import baseline_samples, frozen
from spikegpd.detection._doubts import MIN_SECONDS, doubts
from spikegpd.detection._header import checked_header
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection._source import digest
from spikegpd.detection._streaming import StreamingDetector
from spikegpd.detection._threshold_loops import BORROWED
from spikegpd.errors import warn
from spikegpd.readers import Recording, open_recording
from spikegpd.results import Spikes, concatenate
from spikegpd.results._spikes import stacked
from spikegpd.settings import DetectionSettings, ReaderSettings, parse, split

#: Is told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


def detect(recording: Any, *, progress: Progress | None = None, **settings: Any) -> Spikes:
    """Find the spikes in a recording, with thresholds that are fitted to it.

    Parameters
    ----------
    recording
        A `Recording`, or anything that `open_recording` takes: a path, several paths, or an array
        of samples x channels with `sampling_rate=`.
    progress
        Called now and then with the share that is done.
    **settings
        Reader and detection settings, such as `band`, `polarity`, `groups`, `positions` and
        `threads`. docs/settings.md lists them all.
    """
    reading, detecting = split(settings, ReaderSettings, DetectionSettings)
    checked = parse(DetectionSettings, detecting)
    opened = open_recording(recording, **reading)
    return run(opened, make_plan(opened, checked), progress)


def run(recording: Recording, plan: Plan, progress: Progress | None = None) -> Spikes:
    header = checked_header(recording, plan)
    total, done = int(header.segment_lengths.sum()), 0

    def advance(samples: int) -> None:
        nonlocal done
        done += samples
        if progress:
            progress(done / total)

    segments, lengths = range(recording.n_segments), header.segment_lengths
    if plan.settings.baseline:
        stop = baseline_samples(plan)[1]
        probes = (StreamingDetector._for_baseline(plan, header, s) for s in segments)
        plan = plan.with_fixed(frozen([probe._read(recording, _quiet, stop) for probe in probes]))
    short = [s for s in segments if 0 < lengths[s] < MIN_SECONDS * plan.rate and plan.fixed is None]
    parts = {
        s: StreamingDetector._for_segment(plan, header, s)._read(recording, advance)
        for s in segments
        if s not in short
    }
    if short and total >= MIN_SECONDS * plan.rate:
        lenders = [part for part in parts.values() if np.isfinite(part.thresholds.value).any()]
        lent = stacked([p.thresholds for p in lenders or [_pooled(recording, plan, header, short)]])
        borrowing = plan.with_fixed(lent.median(), BORROWED)
        for s in short:
            parts[s] = StreamingDetector._for_segment(borrowing, header, s)._read(
                recording, advance
            )
    result = concatenate([header, *(parts[s] for s in sorted(parts))])
    said = list(header.warnings)
    for text in doubts(result, whole=True):
        warn(text, said)
    return replace(
        result, warnings=tuple(said), source=header.source | {"digest": digest(recording)}
    )


def _quiet(samples: int) -> None:
    """Progress that no one follows."""


def _pooled(recording: Recording, plan: Plan, header: Spikes, segments: list[int]) -> Spikes:
    """Calibrate on short segments laid end to end, with a gap at each join."""
    detector = StreamingDetector._for_segment(plan, replace(header, settings={}), 0)
    position = 0
    for segment in segments:
        samples = np.asarray(recording.read_raw(0, recording.n_samples(segment), segment))
        detector._accept(samples, position)
        position += len(samples) + plan.scanner.shape.ms
    return detector.flush()
