"""The offline driver: each segment of a recording through the streaming detector."""

from dataclasses import replace
from itertools import chain

import numpy as np

from spikegpd._support.progress import Progress
from spikegpd._support.tasks import Tasks
from spikegpd.calibration import BORROWED, CALIBRATION, baseline_samples, frozen
from spikegpd.detection._empty_result import checked_header, with_band, with_groups
from spikegpd.detection._plan import Plan
from spikegpd.detection.channel_links import ChannelPairs
from spikegpd.detection.diagnostics import (
    NoiseChange,
    cast_behind_masks,
    noise_steps,
    repeated_segments,
    result_warnings,
    wrong_rate,
)
from spikegpd.detection.stream import Stream, adapted
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.preprocessing import ArtifactLog
from spikegpd.readers import Recording
from spikegpd.results import Spikes, concatenate, digest, stacked
from spikegpd.settings import flag


def detect_planned(recording: Recording, plan: Plan, tasks: Tasks, progress: Progress) -> Spikes:
    if tasks.is_remote and plan.settings.low_latency:
        raise SpikeGPDError(
            f"A cluster cannot keep to {flag('low_latency')}. Leave out one of the two."
        )
    header = checked_header(recording, plan)
    plan = adapted(plan, header, recording)
    header = with_band(header, plan)
    total, done = int(header.segment_lengths.sum()), 0

    def advance(samples: int) -> None:
        nonlocal done
        done += samples
        progress(done / total)

    segments, lengths = range(recording.n_segments), header.segment_lengths
    if plan.settings.baseline:
        baselines = []
        for s, skipped_s in enumerate(header._skipped_seconds().tolist()):
            first, stop = baseline_samples(plan.settings, plan.rate, skipped_s)
            probe = Stream.for_baseline(plan, header, s, first)
            baselines.append(probe.read(recording, tasks, _quiet, stop))
        plan = plan.with_fixed(frozen(baselines))
    # Segments too short for a fit borrow the thresholds of the others.
    min_samples = CALIBRATION.min_signal_s * plan.rate
    short = [s for s in segments if 0 < lengths[s] < min_samples and plan.policy.fixed is None]
    parts: dict[int, Spikes] = {}
    changes: dict[int, list[NoiseChange]] = {}
    learnt: ChannelPairs | None = None
    for s in sorted(set(segments) - set(short)):
        stream = Stream(plan, header, s)
        parts[s] = stream.read(recording, tasks, advance)
        changes[s] = stream.noise_changes
        if (pairs := stream.channel_pairs) is not None:
            learnt = pairs if learnt is None else learnt.joined(pairs)
    if short and total >= min_samples:
        lenders = [part for part in parts.values() if np.isfinite(part.thresholds.value).any()]
        lent = stacked([p.thresholds for p in lenders or [_pooled(recording, plan, header, short)]])
        borrowing = plan.with_fixed(lent.median(), BORROWED)
        for s in short:
            parts[s] = Stream(borrowing, header, s).read(recording, tasks, advance)
    result = concatenate([header, *(parts[s] for s in sorted(parts))])
    if learnt is not None:
        result = with_groups(result, learnt.linked(plan.layout, plan.unit_numbers))
    elif plan.learns_links:  # short segments alone show nothing
        result = with_groups(result, plan.layout)
    said = list(header.warnings)
    causes = (
        repeated_segments(recording),
        wrong_rate(recording),
        cast_behind_masks(result, recording),
        noise_steps(result, changes),
    )
    for text in chain(*causes, result_warnings(result, whole=True)):
        warn(text, said)
    return replace(
        result, warnings=tuple(said), source=header.source | {"digest": digest(recording)}
    )


def _quiet(samples: int) -> None:
    """Progress that no one follows."""


def _pooled(recording: Recording, plan: Plan, header: Spikes, segments: list[int]) -> Spikes:
    """Calibrate on short segments laid end to end, with a gap at each join."""
    detector = Stream(
        replace(plan, artifacts=ArtifactLog(plan.rate)), replace(header, settings={}), 0
    )
    position = 0
    for segment in segments:
        samples = np.asarray(recording.read_raw(0, recording.n_samples(segment), segment))
        detector.accept(samples, position)
        position += len(samples) + plan.sizes.millisecond
    return detector.flush()
