"""Warnings of a contact that is made or lost, as in a tip recording."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Float64s
from spikegpd.detection.diagnostics._parameters import DIAGNOSTICS
from spikegpd.errors import some
from spikegpd.results import Spikes
from spikegpd.settings import flag

CAUSE = "as when an electrode makes or loses contact"


class NoiseChange(NamedTuple):
    sample: int
    channel: int
    #: The new noise level over the old
    factor: float


class NoiseWatch:
    """Notes where a channel's noise changes so much and so fast that a contact was made or lost."""

    def __init__(self, block_samples: int) -> None:
        self._block_samples = block_samples
        self._recent: list[Float64s] = []

    def changes(self, noise: Float64s, start: int) -> list[NoiseChange]:
        """`noise` is blocks x channels, for a step that begins at the sample `start`."""
        lag, ratio = DIAGNOSTICS.contact_blocks, DIAGNOSTICS.contact_noise_ratio
        levels = np.concatenate([*self._recent, noise])
        self._recent = [levels[-lag:]]
        if not np.fmax.reduce(levels, None) > ratio * np.fmin.reduce(levels, None):
            return []  # the usual case, told quickly
        now, before = levels[lag:], levels[:-lag]
        lower = np.minimum(now, before)
        blocks, channels = ((np.maximum(now, before) > ratio * lower) & (lower > 0)).nonzero()
        first = start + (len(noise) - len(now)) * self._block_samples
        return [
            NoiseChange(first + k * self._block_samples, c, float(now[k, c] / before[k, c]))
            for k, c in zip(blocks.tolist(), channels.tolist(), strict=True)
        ]


def _merged(result: Spikes, changes: list[NoiseChange]) -> list[tuple[float, float]]:
    """The seconds and the factor of each change, over all channels."""
    found: list[tuple[float, float]] = []
    for sample, _, factor in sorted(changes):
        seconds = sample / result.sampling_rate
        if not found or seconds - found[-1][0] > DIAGNOSTICS.same_change_s:
            found.append((seconds, factor))
    return found


def _channels(result: Spikes, changes: list[NoiseChange]) -> str:
    return some([result.channel_names[c] for c in sorted({c for _, c, _ in changes})])


def sudden_changes(part: Spikes, changes: list[NoiseChange]) -> Iterator[str]:
    """The warnings for a stream, which cannot know yet on which side of a change the contact is."""
    for seconds, factor in _merged(part, changes):
        yield (
            f"The noise of channel {_channels(part, changes)} {'rises' if factor > 1 else 'falls'} "
            f"suddenly at about {seconds:.0f} s, {CAUSE}. Events without contact are no spikes."
        )


def lost_contact(result: Spikes, changes: dict[int, list[NoiseChange]]) -> Iterator[str]:
    """A warning with the times of each segment's changes, and a `blank` that drops the open circuit."""
    blanks, times = {}, []
    for segment, own in changes.items():
        if found := _merged(result, own):
            moments = [_exact(result, segment, seconds) for seconds, _ in found]
            name, skipped_s = result.segment_names[segment], result._skipped_seconds()[segment]
            times += [
                f"{skipped_s + start:.2f} s" + f" of {name}" * (len(result.segment_names) > 1)
                for start, _ in moments
            ]
            intervals = _open_circuit(result, segment, moments, [factor for _, factor in found])
            blanks[name] = [(a, b) for a, b in np.add(intervals, skipped_s).round(2).tolist()]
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
    """The seconds at which a change starts and ends: those of the longest artifact near it, if any."""
    masks, rate = result.masks, result.sampling_rate
    near = (masks.segment == segment) & (
        np.abs(masks.start / rate - seconds) < DIAGNOSTICS.same_change_s / 2
    )
    if not near.any():
        slack = DIAGNOSTICS.change_uncertainty_s
        return max(seconds - slack, 0), seconds + slack
    row = np.argmax(np.where(near, masks.stop - masks.start, -1))
    return masks.start[row] / rate, masks.stop[row] / rate


def _open_circuit(
    result: Spikes, segment: int, moments: list[tuple[float, float]], factors: list[float]
) -> list[tuple[float, float]]:
    """The intervals without contact, in seconds.

    The changes part a segment into quiet and loud stretches. The kind whose events stand less
    clear of the noise is taken for the open circuit.
    """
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
        """A score that grows with the events' median height over the noise, and less with their rate."""
        events = loud[stretch] == kind
        height = np.nan_to_num(nan_median(amplitudes[events] / levels[stretch[events]]))
        return float(height**2 * np.sqrt(events.sum() / max(durations[loud == kind].sum(), 1e-9)))

    is_open = loud == (clearness(True) < clearness(False))
    return [
        (max(before[0] - DIAGNOSTICS.settling_s, 0), min(after[1] + DIAGNOSTICS.settling_s, end))
        for (before, after), drop in zip(
            pairwise([(0.0, 0.0), *moments, (end, end)]), is_open, strict=True
        )
        if drop
    ]
