"""From a unit's estimated errors to its verdict, with the reason and the remedy in words."""

from typing import NamedTuple

import numpy as np

from spikegpd.sorting.quality._parameters import QUALITY


class ErrorEstimate(NamedTuple):
    """An estimated share of wrong or missed spikes, with its cause and remedy in words."""

    share: float
    cause: str
    remedy: str


AS_MULTI_UNIT = "Use it only as multi-unit activity."
SPLIT = "Look at it in the viewer, and split it if it has two clusters."
SORT_AGAIN = "Sort the recording with these as its units for a verdict."


def near_noise(share: float) -> ErrorEstimate:
    return ErrorEstimate(share, "It is close to the noise", AS_MULTI_UNIT)


def confused(share: float, other: str) -> ErrorEstimate:
    remedy = "Compare the two in the viewer, and merge them if they are one neuron."
    return ErrorEstimate(share, f"It is hard to tell from {other}", remedy)


def broken_period(share: float, count: int, period_s: float) -> ErrorEstimate:
    cause = f"It breaks its refractory period of {1000 * period_s:.2g} ms {count} times"
    return ErrorEstimate(share, cause, SPLIT)


def unstable(share: float) -> ErrorEstimate:
    return ErrorEstimate(
        share, "It is not stable: clustered afresh, it may fall into two neurons", SPLIT
    )


def misfit(share: float) -> ErrorEstimate:
    return ErrorEstimate(
        share, "Some of its spikes fit its waveform worse than the noise explains", SPLIT
    )


def unmatched(share: float) -> ErrorEstimate:
    return ErrorEstimate(share, "It was given spikes that matched no unit", SORT_AGAIN)


def unrecognised(share: float) -> ErrorEstimate:
    cause = "Its spikes may be another neuron's than the known unit's"
    return ErrorEstimate(share, cause, "Sort the recording by itself, and compare the two results.")


def part_of_neuron(share: float, other: str, evidence: str) -> ErrorEstimate:
    cause = f"It may be one neuron with {other}, as {evidence}"
    return ErrorEstimate(share, cause, "Compare the two in the viewer, and merge them if so.")


def artifact(clock: str, remedy: str) -> str:
    return f"It is locked to {clock}, so it is probably an artifact. {remedy}"


def verdict(count: int, false: float, missed: float, largest: ErrorEstimate) -> tuple[bool, str]:
    """Whether a unit of `count` spikes is a single unit, and the reason in words."""
    errors = f"{_about(false)} of its spikes are false, and {_about(missed)} are missed"
    limit = QUALITY.max_error_share
    if false + missed > limit:
        return False, f"{largest.cause}: {errors}. {largest.remedy}"
    # The score test of a proportion (Wilson 1927). A unit with no errors passes from 20 spikes on.
    if false + missed + QUALITY.confidence_sd * np.sqrt(limit * (1 - limit) / count) > limit:
        cause = f" {largest.cause}." if largest.share > limit / 4 else ""
        few = f"Its {count} spikes are" if count > 1 else "One spike is"
        return False, (
            f"{few} too few to show that under {limit:.0%} are wrong: {errors}."
            f"{cause} Sort more of the recording with it."
        )
    return True, f"It stands apart from the noise and from other units: {errors}."


def _about(share: float) -> str:
    return "under 1%" if share < 0.01 else f"about {share:.0%}"
