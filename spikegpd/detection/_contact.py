"""Warnings of a contact that is made or lost, as in a tip recording."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd.errors import some
from spikegpd.results import Spikes
from spikegpd.settings import flag

#: The sample, the channel and the factor of a sudden change of the noise
Change = tuple[int, int, float]
#: Changes within this many seconds are one, and an artifact as near gives its exact time.
SAME_CHANGE_SECONDS = 0.8
#: The filter rings for this long on the step that a contact makes.
SETTLING_SECONDS = 0.02
CAUSE = "as when an electrode makes or loses contact"


def _merged(result: Spikes, changes: list[Change]) -> list[tuple[float, float]]:
    """The seconds and the factor of each change, over all channels."""
    found: list[tuple[float, float]] = []
    for sample, _, factor in sorted(changes):
        seconds = sample / result.sampling_rate
        if not found or seconds - found[-1][0] > SAME_CHANGE_SECONDS:
            found.append((seconds, factor))
    return found


def _channels(result: Spikes, changes: list[Change]) -> str:
    return some([result.channel_names[c] for c in sorted({c for _, c, _ in changes})])


def sudden_changes(part: Spikes, changes: list[Change]) -> Iterator[str]:
    """For a stream, which cannot know yet which side of a change is the contact."""
    for seconds, factor in _merged(part, changes):
        yield (
            f"The noise of channel {_channels(part, changes)} {'rises' if factor > 1 else 'falls'} "
            f"suddenly at about {seconds:.0f} s, {CAUSE}. Events without contact are no spikes."
        )


def lost_contact(result: Spikes, changes: dict[int, list[Change]]) -> Iterator[str]:
    """The times of the changes in each segment, and the `blank` that drops the likelier open circuit."""
    blanks, times = {}, []
    for segment, own in changes.items():
        if found := _merged(result, own):
            moments = [_exact(result, segment, seconds) for seconds, _ in found]
            name = result.segment_names[segment]
            times += [
                f"{start:.2f} s" + f" of {name}" * (len(result.segment_names) > 1)
                for start, _ in moments
            ]
            blanks[name] = _open_circuit(result, segment, moments, [factor for _, factor in found])
    if not blanks:
        return
    remedy = f"blank={blanks}"
    if len(result.segment_names) == 1:
        (intervals,) = blanks.values()
        remedy = f"--blank {' '.join(f'{a:g},{b:g}' for a, b in intervals)} (blank={intervals} in Python)"
    everywhere = [change for own in changes.values() for change in own]
    few = len({c for _, c, _ in everywhere}) < len(result.channel_names) / 2
    yield (
        f"The noise of channel {_channels(result, everywhere)} changes suddenly and greatly at "
        f"{some(times)}, {CAUSE}. Events without contact are no spikes. To drop the stretches with "
        f"the less spike-like events, give {remedy}"
        + f", or leave the channel out with {flag('channels')}" * few
        + "."
    )


def _exact(result: Spikes, segment: int, seconds: float) -> tuple[float, float]:
    """When a change starts and ends: as the longest artifact near it, or else the blocks before it."""
    masks, rate = result.masks, result.sampling_rate
    near = (masks.segment == segment) & (
        np.abs(masks.start / rate - seconds) < SAME_CHANGE_SECONDS / 2
    )
    if not near.any():
        return max(seconds - 0.25, 0), seconds + 0.25
    row = np.argmax(np.where(near, masks.stop - masks.start, -1))
    return masks.start[row] / rate, masks.stop[row] / rate


def _open_circuit(
    result: Spikes, segment: int, moments: list[tuple[float, float]], factors: list[float]
) -> list[tuple[float, float]]:
    """Of the quiet and the loud stretches between the changes, those whose events stand less clear."""
    end = result.segment_lengths[segment] / result.sampling_rate
    own = result.segment == segment
    seconds, amplitudes = (
        result.sample_index[own] / result.sampling_rate,
        np.abs(result.amplitude[own]),
    )
    levels = np.cumprod([1.0, *factors])
    loud = levels > np.sqrt(levels.min() * levels.max())
    stretch = np.searchsorted([start for start, _ in moments], seconds)
    durations = np.diff([0, *(start for start, _ in moments), end])

    def clearness(kind: bool) -> float:
        """It grows with the events' median height over the noise, and less with their rate."""
        events = loud[stretch] == kind
        height = np.nan_to_num(nan_median(amplitudes[events] / levels[stretch[events]]))
        return float(height**2 * np.sqrt(events.sum() / max(durations[loud == kind].sum(), 1e-9)))

    is_open = loud == (clearness(True) < clearness(False))
    return [
        (
            round(float(max(before[0] - SETTLING_SECONDS, 0)), 2),
            round(float(min(after[1] + SETTLING_SECONDS, end)), 2),
        )
        for (before, after), drop in zip(
            pairwise([(0.0, 0.0), *moments, (end, end)]), is_open, strict=True
        )
        if drop
    ]
