"""What is learnt before any spike is sought: the artifacts of the stimuli, and then the band."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Int64s, Records
from spikegpd.calibration import CALIBRATION
from spikegpd.detection._plan import Plan
from spikegpd.detection.band import Excerpt, choose_band
from spikegpd.detection.stream._reads import read_checked
from spikegpd.detection.stream._warm_ups import compile_loops
from spikegpd.preprocessing import (
    ArtifactLearner,
    ArtifactLog,
    blank_within,
    edges_of,
    fit_mains,
    loadable,
    without_artifacts,
    without_mains,
)
from spikegpd.readers import Recording
from spikegpd.results import Spikes


class Stretch(NamedTuple):
    """Some of a segment's samples."""

    segment: int
    first: int
    length: int
    #: Records of BLANK
    blank: Records
    #: Gives the stored samples x channels from one sample up to another.
    fetch: Callable[[int, int], Array]


def adapted(plan: Plan, header: Spikes, recording: Recording) -> Plan:
    """The plan for a whole recording, whose result starts from `header`."""
    compile_loops(plan)
    stretches = [
        Stretch(s, 0, length, plan.blank[s], partial(read_checked, recording, s))
        for s, length in enumerate(header.segment_lengths.tolist())
    ]
    return with_chosen_band(
        replace(plan, artifacts=artifacts_of(plan, header, recording)), stretches
    )


def artifacts_of(plan: Plan, header: Spikes, recording: Recording) -> ArtifactLog:
    """What is to be subtracted at the stimuli of `header`. Only the signal around those is read."""
    if (learner := artifact_learner(plan, header)) is None:
        return ArtifactLog(plan.rate)

    def window(segment: int, start: int, stop: int) -> tuple[Array, Records]:
        is_there = stop <= header.segment_lengths[segment]
        raw = read_checked(recording, segment, start, stop) if is_there else np.zeros(0)
        return raw, plan.blank[segment]

    learner.advance(window, math.inf)
    return learner.log


def artifact_learner(plan: Plan, header: Spikes) -> ArtifactLearner | None:
    """None if there are no stimuli, or their artifacts are to be left in."""
    if plan.settings.stimulus_artifacts == "off" or not any(header.onsets):
        return None
    events, is_causal = header._event_columns(), plan.settings.low_latency
    edges = edges_of(events.segment, events.onset, events.duration, events.stimulus, plan.rate)
    return ArtifactLearner(
        edges, plan.preprocessor, plan.rate, plan.mains_tracker, is_causal=is_causal
    )


def with_chosen_band(plan: Plan, stretches: Sequence[Stretch]) -> Plan:
    """The plan with the band that suits the start of the `stretches`, unless its band is settled."""
    if plan.band_source or plan.band is None:
        return plan

    def excerpts(channels: Int64s, seconds: float) -> list[Excerpt]:
        found, left = [], int(min(plan.band_samples, seconds * plan.rate))
        for stretch in stretches:
            if (length := min(stretch.length, left)) >= CALIBRATION.min_signal_s * plan.rate:
                found.append(_excerpt(plan, stretch._replace(length=length), channels))
                left -= length
        return found

    return plan.with_band(*choose_band(excerpts, plan.n_channels, plan.band, plan.rate))


def _excerpt(plan: Plan, stretch: Stretch, channels: Int64s) -> Excerpt:
    """Pulses of the mains and artifacts would pass for spikes, and a hum would hide slow ones."""
    segment, first, length, blank, fetch = stretch
    artifacts = plan.artifacts.touching(segment, first, first + length)
    raw = without_artifacts(fetch(first, first + length), first, artifacts, plan.rate)
    raw = loadable(raw if len(channels) == plan.n_channels else raw.take(channels, axis=1))
    blank = blank_within(blank, first, first + length)
    alone = replace(plan.preprocessor, gains=np.ones(len(channels)), reference=None)
    if (tracker := replace(plan, preprocessor=alone).mains_tracker()) is None:
        return Excerpt(raw, blank)
    clean = raw
    for start in range(0, length, tracker.window):
        begin = max(min(start, length - tracker.window), 0)  # the last window overlaps
        window, own = raw[begin : begin + tracker.window], blank_within(blank, begin, length)
        if not tracker.is_due(start) or not (found := tracker.find(window, begin, start, own)):
            continue
        if fit := found.fit or fit_mains(window, begin, found.frequency, own, alone, plan.rate):
            clean = raw.astype(np.float32) if clean is raw else clean
            rows = slice(start, begin + len(window))
            clean[rows] = without_mains(raw[rows], start, fit.cycle, plan.sizes)
    return Excerpt(clean, blank)
