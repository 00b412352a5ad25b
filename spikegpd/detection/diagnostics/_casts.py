"""Warnings of integer samples that were read or saved with the wrong sign."""

from collections.abc import Iterator

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection.diagnostics._parameters import DIAGNOSTICS
from spikegpd.preprocessing import ARTIFACT, FLAT
from spikegpd.readers import Recording
from spikegpd.results import Spikes
from spikegpd.settings import flag


def cast_behind_masks(result: Spikes, recording: Recording) -> Iterator[str]:
    """A wrong cast causes masks, so the samples around a few of those are examined."""
    masks, half = result.masks, round(DIAGNOSTICS.cast_window_s * result.sampling_rate / 2)
    (rows,) = np.nonzero(np.isin(masks.reason, (ARTIFACT, FLAT)))
    for row in rows[:: len(rows) // DIAGNOSTICS.n_cast_windows + 1]:
        segment, start = int(masks.segment[row]), int(masks.start[row])
        stop = min(start + half, recording.n_samples(segment))
        samples = np.asarray(recording.read_raw(max(start - half, 0), stop, segment))
        if text := wrong_cast(samples[:, masks.channel[row]]):
            yield text
            return


def wrong_cast(samples: Array) -> str:
    """A warning if one channel's stored samples keep to the ends of their type's range, or ""."""
    if samples.dtype.kind not in "iu" or not len(samples):
        return ""
    limits, is_signed = np.iinfo(samples.dtype), samples.dtype.kind == "i"
    place = (samples.astype(float) - limits.min) / (float(limits.max) - limits.min)
    is_inner = np.abs(place - 0.5) < 0.5 - DIAGNOSTICS.range_end_fraction
    if is_inner.mean() > DIAGNOSTICS.max_inner_share:
        return ""
    name, at_limit = samples.dtype.name, (samples == limits.max) | (samples == limits.min)
    other = f"u{name}" if is_signed else name[1:]
    kinds = ("unsigned", "signed") if is_signed else ("signed", "unsigned")
    # An amplifier that swings from rail to rail also leaps, but then stays at the rail.
    if at_limit.mean() < 0.5 and (np.abs(np.diff(place)) > 0.5).any():
        return (
            f"The samples keep to both ends of the range of {name}, and leap between them. Most "
            f"likely {kinds[0]} samples are read as {kinds[1]}: give {flag('dtype')} the value "
            f"{other}, or view an array as {other}. Otherwise they overflowed when they were saved."
        )
    n_stays = np.count_nonzero(np.diff(at_limit.astype(int)) > 0)
    is_one_end = (place > 0.5).all() if is_signed else (place < 0.5).all()
    if is_one_end and n_stays >= DIAGNOSTICS.min_clipped_stays:
        return (
            f"The samples are often clipped at {limits.max if is_signed else 0}, and keep near it. "
            f"Most likely {kinds[0]} samples were cast to {name}: export them again, as {other}. "
            "Otherwise an offset has saturated the amplifier."
        )
    return ""
