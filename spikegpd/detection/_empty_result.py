"""The part of a result that is known before any sample is read."""

from dataclasses import replace
from typing import Any

import numpy as np

from spikegpd.detection._plan import Plan
from spikegpd.detection._waveforms import snippet_lags
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.preprocessing import MASK, Layout, window_samples
from spikegpd.readers import Event, Recording, by_segment
from spikegpd.results import (
    ArtifactShapes,
    Mains,
    Masks,
    SharedNoise,
    Spikes,
    Thresholds,
    as_fields,
    in_excerpt,
    read_events,
    with_trigger_notes,
)
from spikegpd.settings import DetectionSettings


def empty_result(recording: Recording, plan: Plan) -> Spikes:
    """The header of a result: all its fields, with no spikes yet."""
    elsewhere = {"threads", "positions", "onsets", "events", "thresholds"}
    settings = plan.settings.model_dump(mode="json", exclude=elsewhere)
    settings["thresholds"] = None if plan.settings.thresholds is None else "given"
    nearest, wanted = plan.layout.nearest, plan.settings.waveforms
    source: dict[str, Any] = {"description": recording.description, **recording.source}
    source["metadata"] = dict(recording.metadata)
    if recording._cuts:
        source["cuts"] = recording._cuts.to_json()
    said = list(plan.warnings)
    events = as_fields(_events(recording, plan.settings, said))
    if plan.settings.events is None and plan.settings.onsets is None:
        notes = recording._event_notes()
        said += dict.fromkeys(
            n.text for n in notes if n.is_warning and n.text not in recording.warnings
        )
        source = with_trigger_notes(source, [note.text for note in notes if not note.is_warning])
    return Spikes(
        sample_index=np.zeros(0, np.int64),
        channel=np.zeros(0, np.int32),
        segment=np.zeros(0, np.int32),
        amplitude=np.zeros(0),
        waveforms=np.zeros((0, len(snippet_lags(plan.rate)), nearest.shape[1]), np.float32)
        if wanted
        else None,
        waveform_channels=nearest if wanted else None,
        thresholds=Thresholds._empty(recording.n_channels),
        masks=Masks._from_records(0, np.zeros(0, MASK)),
        mains=Mains._empty(recording.n_channels),
        shared_noise=SharedNoise._empty(recording.n_channels),
        artifact_shapes=ArtifactShapes._empty(window_samples(plan.rate)),
        sampling_rate=recording.sampling_rate,
        channel_names=recording.channel_names,
        channel_units=recording.channel_units,
        channel_groups=plan.layout.groups,
        positions=plan.layout.positions,
        segment_names=recording.segment_names,
        segment_stimuli=recording.segment_stimuli,
        segment_starts=recording.segment_starts,
        segment_lengths=np.array(
            [recording.n_samples(s) for s in range(recording.n_segments)], np.int64
        ),
        **events,
        settings=settings | _band_settings(plan),
        source=source,
        warnings=(*recording.warnings, *said),
    )


def with_band(result: Spikes, plan: Plan) -> Spikes:
    """The result with the band that the plan has now."""
    return replace(result, settings=result.settings | _band_settings(plan))


def _band_settings(plan: Plan) -> dict[str, Any]:
    origin, reason = plan.band_source or ("", "")
    return {"band": plan.band and list(plan.band), "band_origin": origin, "band_reason": reason}


def with_groups(result: Spikes, learnt: Layout) -> Spikes:
    return replace(result, channel_groups=learnt.groups, channel_links=learnt.links)


def checked_header(recording: Recording, plan: Plan) -> Spikes:
    """As `empty_result`, for a recording of known length, against which times can be checked."""
    header = empty_result(recording, plan)
    said, seconds = list(header.warnings), header.segment_lengths / plan.rate
    longest = f"the longest segment has {seconds.max(initial=0):.4g} s"
    if plan.settings.baseline and recording._cuts:
        (start, stop), skipped = plan.settings.baseline, header._skipped_seconds()
        if not ((start < skipped + seconds) & (stop > skipped)).any():
            raise SpikeGPDError(
                "The baseline lies outside start and stop. It counts from the start of the whole "
                "segment: move it, or give the thresholds of a run that includes it."
            )
    elif plan.settings.baseline and plan.settings.baseline[0] >= seconds.max(initial=0):
        raise SpikeGPDError(
            f"The baseline starts past the end: {longest}. Give it in seconds from a segment's start."
        )
    blanks = [blank["start"] / plan.rate for blank in plan.blank]
    for name, times in (("blank", blanks), ("onsets", header.onsets)):
        if max((time for row in times for time in row), default=-1) > seconds.max(initial=0):
            warn(
                f"{name} has times past the end: {longest}. They count in seconds from a segment's start.",
                said,
            )
    return replace(header, warnings=tuple(said))


def _events(
    recording: Recording, settings: DetectionSettings, said: list[str]
) -> list[list[Event]]:
    """The stimuli of each segment: those that are given, or else the recording's own."""
    cuts, rate = recording._uncut(), recording.sampling_rate
    if settings.events is not None:
        events = read_events(settings.events, cuts, rate, said)
    elif settings.onsets is not None:
        events = [list(map(Event, times)) for times in _onsets(recording, settings.onsets)]
    else:
        return [recording._events(s) for s in range(recording.n_segments)]
    return in_excerpt(events, recording._cuts, rate, said)


def _onsets(
    recording: Recording, given: list[list[float]] | dict[str, list[float]]
) -> tuple[tuple[float, ...], ...]:
    n = len(recording._uncut())
    if isinstance(given, dict):
        given = by_segment(recording, given, "onsets")
    given = given or [[]]
    if n == 1 and all(len(times) == 1 for times in given):  # a flat list of times
        given = [[times[0] for times in given]]
    if len(given) not in (1, n):
        raise SpikeGPDError(
            f"onsets has {len(given)} lists of times for {n} segments. Give one list for each "
            "segment, or one for all."
        )
    return tuple(tuple(times) for times in (given * n if len(given) == 1 else given))
