"""What a user should know about a result before trusting it."""

from collections.abc import Iterator

import numpy as np

from spikegpd._arrays import nan_median
from spikegpd.calibration import CAP, FIT, FIXED, GUARD, MIN_SECONDS
from spikegpd.errors import some
from spikegpd.results import Spikes, masked_summary

FIXED_RANGE = (2.5, 12.0)


def too_short(result: Spikes) -> bool:
    return bool(result.segment_lengths.sum() < MIN_SECONDS * result.sampling_rate)


def result_warnings(result: Spikes, *, whole: bool) -> Iterator[str]:
    """The parts of a stream get texts without counts, so that each is said once."""
    if not len(result.thresholds) and too_short(result):
        yield (
            f"The recording is shorter than the {MIN_SECONDS} s needed to set thresholds, so no "
            "spikes are reported."
        )
        return
    if result.left_out:
        yield f"Left out as flat or without usable signal: channel {some(result.left_out)}."
    used = ~np.isin(np.array(result.channel_names), result.left_out)[result.masks.channel]
    for reason, line in masked_summary(result, used).items():
        if reason != "blanked":
            yield line if whole else f"Some samples are masked as {reason}; the result lists them."
    thresholds = result.thresholds
    failed = (thresholds.failed & np.isin(thresholds.rule, (FIT, CAP, GUARD))).any(axis=(0, 2))
    if failed.any():
        names = [result.channel_names[c] for c in np.flatnonzero(failed)]
        yield (
            f"A fit failed on channel {some(names)}, and the last good threshold was kept. "
            "thresholds.failed says when."
        )
    heights = (
        np.where(thresholds.rule == FIXED, np.abs(thresholds.value), np.inf).min(
            axis=2, initial=np.inf
        )
        / thresholds.noise
    )
    usual = nan_median(np.where(np.isinf(heights), np.nan, heights))
    if len(
        odd := np.flatnonzero((heights < FIXED_RANGE[0]).any(axis=0) | (usual > FIXED_RANGE[1]))
    ):
        names = [result.channel_names[c] for c in odd]
        yield (
            f"The fixed thresholds of channel {some(names)} are not always within "
            f"{FIXED_RANGE[0]:g} to {FIXED_RANGE[1]:g} times the noise. Check their unit and the gain."
        )
