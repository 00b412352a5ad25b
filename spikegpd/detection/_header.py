"""The part of a result that is known before any sample is read."""

from typing import Any

import numpy as np

from spikegpd.detection._plan import Plan
from spikegpd.errors import SpikeGPDError, some
from spikegpd.readers import Recording
from spikegpd.results import Masks, Spikes, Thresholds


def empty_result(recording: Recording, plan: Plan) -> Spikes:
    settings = plan.settings.model_dump(mode="json", exclude={"threads", "positions", "onsets"})
    source: dict[str, Any] = {"description": recording.description, **recording.source}
    source["metadata"] = dict(recording.metadata)
    return Spikes(
        sample_index=np.zeros(0, np.int64),
        channel=np.zeros(0, np.int32),
        segment=np.zeros(0, np.int32),
        amplitude=np.zeros(0),
        thresholds=Thresholds._empty(recording.n_channels),
        masks=Masks._from_rows(0, np.zeros((0, 4))),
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
        onsets=_onsets(recording, plan.settings.onsets),
        settings=settings | {"band": plan.band and list(plan.band)},
        source=source,
        warnings=tuple(recording.warnings),
    )


def _onsets(
    recording: Recording, given: list[list[float]] | dict[str, list[float]] | None
) -> tuple[tuple[float, ...], ...]:
    n = recording.n_segments
    if isinstance(given, dict):
        keys = list(zip(recording.segment_names, recording.segment_stimuli, strict=True))
        if unknown := [key for key in given if not any(key in pair for pair in keys)]:
            raise SpikeGPDError(
                f"onsets names {some(unknown)}, which is no segment or stimulus. The segments are "
                f"{some(recording.segment_names)}."
            )
        given = [given.get(name, given.get(stimulus, [])) for name, stimulus in keys]
    given = given or [[]]
    if n == 1 and all(len(times) == 1 for times in given):  # a flat list of times
        given = [[times[0] for times in given]]
    if len(given) not in (1, n):
        raise SpikeGPDError(
            f"onsets has {len(given)} lists of times for {n} segments. Give one list for each "
            "segment, or one for all."
        )
    return tuple(tuple(times) for times in (given * n if len(given) == 1 else given))
