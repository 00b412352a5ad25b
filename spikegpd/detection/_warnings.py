"""What a user should know about a result before trusting it."""

from collections.abc import Iterator

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd.calibration import AT_FLOOR, CAP, FIT, FIXED, FLOOR, MIN_SECONDS
from spikegpd.errors import some
from spikegpd.preprocessing import SEARCH_SECONDS
from spikegpd.results import Spikes, mains_summary, masked_summary

#: Under Gaussian noise mu + 3 sigma is about 3.6 times the noise level,
WIDEST_CORE = 4.6
#: and a tail starts this few sigma beyond mu only on a side that is crowded with spikes.
EARLIEST_TAIL = 2.4
FITTED = (FIT, CAP, AT_FLOOR)
#: So many windows, evenly spread, stand for all in a median.
MEDIAN_WINDOWS = 500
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
    for line in mains_summary(result):
        if not whole:
            grid = 10 * round(result.mains.frequency[0] / 10)
            line = (
                f"Mains near {grid} Hz is being subtracted; the result gives its channels and size."
            )
        yield f"{line} Check the rig's grounding."
        if whole and result.settings.get("mains") == "auto" and _began_late(result):
            yield (
                f"The mains may have begun up to {SEARCH_SECONDS:g} s before it was found. "
                "With mains=50 or mains=60 it is looked for all the time."
            )
    thresholds = result.thresholds
    failed = np.nonzero(thresholds.failed)[1][np.isin(thresholds.rule[thresholds.failed], FITTED)]
    if len(failed):
        names = [result.channel_names[c] for c in np.unique(failed)]
        yield (
            f"A fit failed on channel {some(names)}, and the last good threshold was kept. "
            "thresholds.failed says when."
        )
    yield from _broken_promises(result)
    if not (thresholds.rule == FIXED).any():
        return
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


def _broken_promises(result: Spikes) -> Iterator[str]:
    """Where the share of false spikes, or their expected number, cannot hold."""
    t, rate = result.thresholds, result.settings.get("false_discovery_rate")
    if not len(t):
        return
    names = np.array(result.channel_names)
    if rate and (floored := (np.mean(t.rule == AT_FLOOR, axis=0) > 0.5).any(axis=1)).any():
        yield (
            f"No threshold gives a false_discovery_rate of {rate:g} on channel "
            f"{some(names[floored].tolist())}: even at the lowest, {FLOOR:g} times the noise, fewer "
            "spikes are false. Ask for a lower rate."
        )
    some_windows = slice(None, None, len(t) // MEDIAN_WINDOWS + 1)
    mu, sigma, u2, xi = np.moveaxis(t.parameters[some_windows], 3, 0)
    core_end = nan_median((mu + 3 * sigma) / t.noise[some_windows, :, None])
    tail_start = nan_median(sigma * (1 + xi) / (xi * u2))
    odd = (core_end > WIDEST_CORE).any(axis=1) | (tail_start < EARLIEST_TAIL).all(axis=1)
    if (odd := odd & np.isin(t.rule[some_windows], FITTED).any(axis=(0, 2))).any():
        yield (
            f"The noise of channel {some(names[odd].tolist())} is far from Gaussian, as under "
            "interference or many distant neurons. So expected_false and false_discovery_rate may "
            "understate its false spikes. Look at the fit in the report."
        )


def _began_late(result: Spikes) -> bool:
    """Whether the mains was found after a pause in the search."""
    mains = result.mains
    before = np.where(np.diff(mains.segment, prepend=-1) == 0, np.roll(mains.stop, 1), 0)
    return bool((mains.start - before >= SEARCH_SECONDS * result.sampling_rate).any())
