"""What a user should know about a result before trusting it."""

from collections.abc import Iterator

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd.calibration import AT_FLOOR, CALIBRATION, CAP, FIT, FIXED
from spikegpd.detection.diagnostics._parameters import DIAGNOSTICS
from spikegpd.errors import some
from spikegpd.preprocessing import MAINS
from spikegpd.results import (
    Spikes,
    mains_summary,
    masked_summary,
    shared_noise_summary,
    stimulus_summary,
)

#: The rules of thresholds that come from a fit
FITTED = (FIT, CAP, AT_FLOOR)
STIMULUS_CAUSES = (
    "It may come from light on the contacts, a valve or a pulse. If it is a neuron that answers "
    "without jitter, turn stimulus_artifacts off."
)
MASK_CAUSES = {
    "not finite": "The program that saved them may mark missing samples so.",
    "flat": "The amplifier may have saturated, or the recorder may have filled in lost samples.",
    "artifact": "They may be stimulus pulses, movement, or a discharge of static.",
    "gap": "The recorder, or the link to it, lost them.",
}


def _is_too_short(result: Spikes) -> bool:
    return bool(result.segment_lengths.sum() < CALIBRATION.min_signal_s * result.sampling_rate)


def result_warnings(result: Spikes, *, whole: bool) -> Iterator[str]:
    """For a `whole` result, or else for a part of a stream, whose texts hold no counts so that
    each is said once.
    """
    if not len(result.thresholds) and _is_too_short(result):
        yield (
            f"The recording is shorter than the {CALIBRATION.min_signal_s} s needed to set thresholds, so no "
            "spikes are reported."
        )
        return
    if result.left_out:
        yield (
            f"Left out as flat or without usable signal: channel {some(result.left_out)}. A wire may "
            "be unplugged, grounded or broken."
        )
    used = ~np.isin(np.array(result.channel_names), result.left_out)[result.masks.channel]
    for reason, line in masked_summary(result, used).items():
        if reason != "blanked":
            seen = line if whole else f"Some samples are masked as {reason}; the result lists them."
            yield f"{seen} {MASK_CAUSES[reason]}"
    for line in mains_summary(result):
        if not whole:
            grid = 10 * round(result.mains.frequency[0] / 10)
            line = (
                f"Mains near {grid} Hz is being subtracted; the result gives its channels and size."
            )
        yield f"{line} Check the rig's grounding."
        if whole and result.settings.get("mains") == "auto" and _began_late(result):
            yield (
                f"The mains may have begun up to {MAINS.search_interval_s:g} s before it was found. "
                "With mains=50 or mains=60 it is looked for all the time."
            )
    for line in shared_noise_summary(result):
        seen = (
            line
            if whole
            else "Noise that many wires share is being subtracted; the result gives its size."
        )
        yield f"{seen} It may come from muscles, from movement, or from a poor reference."
    for line in stimulus_summary(result) if whole else ():
        yield f"{line} {STIMULUS_CAUSES}"
    if len(result.stimulus_artifacts) and not whole:
        yield f"An artifact is being subtracted at the stimuli. {STIMULUS_CAUSES}"
    thresholds = result.thresholds
    failed = np.nonzero(thresholds.failed)[1][np.isin(thresholds.rule[thresholds.failed], FITTED)]
    if len(failed):
        names = [result.channel_names[c] for c in np.unique(failed)]
        yield (
            f"A fit failed on channel {some(names)}, and the last good threshold was kept. "
            "thresholds.failed says when."
        )
    yield from _unreliable_false_counts(result)
    yield from _odd_fixed_thresholds(result)


def _odd_fixed_thresholds(result: Spikes) -> Iterator[str]:
    thresholds, (low, high) = result.thresholds, DIAGNOSTICS.usual_fixed_range_sd
    if not (is_fixed := thresholds.rule == FIXED).any():
        return
    lower_side = np.where(is_fixed, np.abs(thresholds.value), np.inf).min(axis=2, initial=np.inf)
    heights = lower_side / thresholds.noise
    usual = nan_median(np.where(np.isinf(heights), np.nan, heights))
    if len(odd := np.flatnonzero((heights < low).any(axis=0) | (usual > high))):
        names = [result.channel_names[c] for c in odd]
        yield (
            f"The fixed thresholds of channel {some(names)} are not always within "
            f"{low:g} to {high:g} times the noise. Check their unit and the gain."
        )


def _unreliable_false_counts(result: Spikes) -> Iterator[str]:
    """Warn where `false_discovery_rate` cannot be met, or `expected_false` cannot be trusted."""
    t, rate = result.thresholds, result.settings.get("false_discovery_rate")
    if not len(t):
        return
    names = np.array(result.channel_names)
    if rate and (floored := (np.mean(t.rule == AT_FLOOR, axis=0) > 0.5).any(axis=1)).any():
        yield (
            f"No threshold gives a false_discovery_rate of {rate:g} on channel "
            f"{some(names[floored].tolist())}: even at the lowest, {CALIBRATION.floor_sd:g} times "
            "the noise, fewer spikes are false. Ask for a lower rate."
        )
    some_windows = slice(None, None, len(t) // DIAGNOSTICS.n_median_windows + 1)
    mu, sigma, u2, xi = np.moveaxis(t.parameters[some_windows], 3, 0)
    core_end = nan_median((mu + 3 * sigma) / t.noise[some_windows, :, None])
    tail_start = nan_median(sigma * (1 + xi) / (xi * u2))
    odd = (core_end > DIAGNOSTICS.max_core_end_sd).any(axis=1)
    odd |= (tail_start < DIAGNOSTICS.min_tail_start_sigmas).all(axis=1)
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
    return bool((mains.start - before >= MAINS.search_interval_s * result.sampling_rate).any())
