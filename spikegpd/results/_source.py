"""Reopening a result's recording, and checking that it is the same recording."""

import hashlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from spikegpd.errors import SpikeGPDError, collected, some
from spikegpd.readers import Recording, open_recording
from spikegpd.results._spikes import CLEANING_TABLES, Spikes, counted, input_paths

if TYPE_CHECKING:
    from spikegpd.preprocessing import Traces

DIGEST_SAMPLES = 1024
#: The settings that choose a part of an open recording
SELECTING = ("channels", "segments", "start", "stop")


def digest(recording: Recording) -> str:
    """The SHA-256 of the first samples of the first and the last segment.

    It distinguishes recordings that have the same length.
    """
    content = hashlib.sha256()
    for segment in sorted({0, recording.n_segments - 1} if recording.n_segments else ()):
        if count := min(recording.n_samples(segment), DIGEST_SAMPLES):
            content.update(
                np.ascontiguousarray(recording.read_raw(0, count, segment), "<f8").tobytes()
            )
    return content.hexdigest()


def _shape(owner: Spikes | Recording) -> tuple[tuple[str, ...], list[int], float]:
    """The channels' names, the segments' lengths and the sampling rate."""
    if isinstance(owner, Spikes):
        lengths = owner.segment_lengths.tolist()
    else:
        lengths = [owner.n_samples(s) for s in range(owner.n_segments)]
    return owner.channel_names, lengths, owner.sampling_rate


def _described(owner: Spikes | Recording) -> str:
    names, lengths, rate = _shape(owner)
    samples = f"{counted(sum(lengths), 'sample')} at {rate:.10g} Hz"
    return f"{samples} in {counted(len(lengths), 'segment')}, on channel {some(names, 4)}"


def recording_of(result: Spikes, recording: Recording | None = None) -> Recording:
    """The given recording, or else the one that the result names. Raises unless it matches."""
    if recording is None:
        if not (paths := input_paths(result)):
            raise SpikeGPDError("The samples did not come from a file.")
        return reopened(result, paths if len(paths) > 1 else paths[0])
    if _shape(recording) != _shape(result):
        raise SpikeGPDError(
            f"The recording no longer has this result's channels and length: it has "
            f"{_described(recording)}, and the result was made from {_described(result)}. Give that "
            "recording, opened in the same way."
        )
    if result.source.get("digest") not in (None, digest(recording)):
        raise SpikeGPDError(
            "The recording holds other samples than this result was made from. Give the same recording."
        )
    return recording


def reopened(result: Spikes, source: Any) -> Recording:
    """Open and check a result's recording from `source`: its files, an array or a `Recording`."""
    options = dict(result.source.get("options", {}))
    first = source[0] if isinstance(source, list | tuple) and source else source
    if isinstance(first, np.ndarray):
        options["sampling_rate"] = result.sampling_rate
        if first is not source:
            options.setdefault("stack", "segments")
    with collected():  # discard the reader's warnings, which the result already holds
        if not isinstance(source, Recording):
            source = open_recording(source, **options)
        elif _shape(source) != _shape(result):
            # It may be the whole, from which the result's channels and time were chosen.
            with suppress(SpikeGPDError):
                source = open_recording(
                    source, **{k: options[k] for k in SELECTING if k in options}
                )
    return recording_of(result, source)


def traces_of(result: Spikes, recording: Recording) -> "Traces":
    """The recording's clean traces, as the detector saw them."""
    from spikegpd.preprocessing import (
        Traces,  # imported here, as it loads the compiler, which opening a result does not need
    )

    # Learnt groups were not known when the reference was subtracted, so they are not used here.
    learnt = result.channel_links is not None
    groups = np.arange(recording.n_channels) if learnt else result.channel_groups
    tables = {name: vars(getattr(result, name)) for name in CLEANING_TABLES}
    return Traces.as_detected(recording, result.settings, groups, tables)
