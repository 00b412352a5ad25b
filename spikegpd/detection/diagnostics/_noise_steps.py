"""Warnings of a sudden change of the noise: a step of gain, or a contact that is made or lost."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.jit import brief
from spikegpd._support.types import Float64s
from spikegpd.detection.diagnostics._parameters import DIAGNOSTICS
from spikegpd.errors import some
from spikegpd.results import Spikes

CONTACT = "an electrode made or lost contact"
GAIN = "the gain changed, as between joined files"
INTERFERENCE = "interference began or ended"


class NoiseChange(NamedTuple):
    sample: int
    channel: int
    #: The new noise level over the old
    factor: float


@brief
def _varies(recent: Float64s, noise: Float64s, ratio: float) -> bool:
    """Whether on some channel the levels of two tables, blocks x channels, span this ratio."""
    for channel in range(noise.shape[1]):
        lowest, highest = math.inf, 0.0
        for levels in (recent, noise):
            for block in range(len(levels)):
                lowest = levels[block, channel] if levels[block, channel] < lowest else lowest
                highest = levels[block, channel] if levels[block, channel] > highest else highest
        if highest > ratio * lowest:
            return True
    return False


class NoiseWatch:
    """Notes where a channel's noise changes more and faster than firing can make it."""

    def __init__(self, block_samples: int) -> None:
        self._block_samples = block_samples
        self._recent: Float64s | None = None

    def changes(self, noise: Float64s, start: int) -> list[NoiseChange]:
        """`noise` is blocks x channels, for a step that begins at the sample `start`."""
        lag, ratio = DIAGNOSTICS.contact_blocks, DIAGNOSTICS.contact_noise_ratio
        recent = noise[:0] if self._recent is None else self._recent
        self._recent = noise[-lag:] if len(noise) >= lag else np.concatenate([recent, noise])[-lag:]
        if not _varies(recent, noise, ratio):
            return []  # the usual case, told quickly
        levels = np.concatenate([recent, noise])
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
    """The warnings for a stream, which cannot know yet what follows a change."""
    for seconds, factor in _merged(part, changes):
        yield (
            f"The noise of channel {_channels(part, changes)} {'rises' if factor > 1 else 'falls'} "
            f"suddenly at about {seconds:.0f} s. Perhaps {CONTACT}; or {GAIN}; or {INTERFERENCE}. "
            "Look at the trace."
        )


def noise_steps(result: Spikes, changes: dict[int, list[NoiseChange]]) -> Iterator[str]:
    """A warning with the times of each segment's changes, and what the spikes say of their cause."""
    stretches, times = {}, []
    for segment, own in changes.items():
        if found := _merged(result, own):
            moments = [_exact(result, segment, seconds) for seconds, _ in found]
            name, skipped_s = result.segment_names[segment], result._skipped_seconds()[segment]
            times += [
                f"{skipped_s + start:.2f} s" + f" of {name}" * (len(result.segment_names) > 1)
                for start, _ in moments
            ]
            channels = sorted({change.channel for change in own})
            factors = [factor for _, factor in found]
            stretches[segment] = _Stretches(result, segment, channels, moments, factors)
    if not stretches:
        return
    everywhere = [change for own in changes.values() for change in own]
    seen = (
        f"The noise of channel {_channels(result, everywhere)} changes suddenly and greatly at "
        f"{some(times)}"
    )
    if doubtful := {s: own for s, own in stretches.items() if own.lacks_spikes}:
        yield (
            f"{seen}, and on one side the events look less like spikes. Most likely {CONTACT}; or "
            f"else {INTERFERENCE}, or {GAIN}. If the trace shows an open circuit, give "
            f"{_blank(result, doubtful)}."
        )
    elif all(own.spikes_follow_noise for own in stretches.values()):
        yield (
            f"{seen}, and the spikes change with it. Most likely {GAIN}; or else the electrode's "
            "impedance did. The thresholds follow, but amplitudes do not compare across it."
        )
    else:
        yield (
            f"{seen}, and the spikes keep their size. Most likely {INTERFERENCE}; or else the "
            "reference changed. The thresholds follow, so faint spikes are lost in the louder noise."
        )


def _blank(result: Spikes, doubtful: dict[int, "_Stretches"]) -> str:
    """The setting that skips the stretches without spikes."""
    blanks = {}
    for segment, stretches in doubtful.items():
        intervals = np.add(stretches.open_circuit(), result._skipped_seconds()[segment])
        blanks[result.segment_names[segment]] = [(a, b) for a, b in intervals.round(2).tolist()]
    if len(result.segment_names) > 1:
        return f"blank={blanks}"
    (pairs,) = blanks.values()
    return f"--blank {' '.join(f'{a:g},{b:g}' for a, b in pairs)} (blank={pairs} in Python)"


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


class _Stretches:
    """The changes part a segment into quiet and loud stretches, whose events are compared."""

    def __init__(
        self,
        result: Spikes,
        segment: int,
        channels: list[int],
        moments: list[tuple[float, float]],
        factors: list[float],
    ) -> None:
        self._moments = moments
        self._end_s = result.segment_lengths[segment] / result.sampling_rate
        own = (result.segment == segment) & np.isin(result.channel, channels)
        starts_s = [start for start, _ in moments]
        stretch = np.searchsorted(starts_s, result.sample_index[own] / result.sampling_rate)
        sizes, durations_s = np.abs(result.amplitude[own]), np.diff([0, *starts_s, self._end_s])
        levels = np.cumprod([1.0, *factors])
        self._is_loud = levels > np.sqrt(levels.min() * levels.max())
        #: For the quiet and the loud stretches: the events' rate, median size, and median height
        self._rates_hz, self._sizes, self._heights = np.zeros((3, 2))
        for kind in (0, 1):
            events = self._is_loud[stretch] == kind
            self._rates_hz[kind] = events.sum() / max(
                durations_s[self._is_loud == kind].sum(), 1e-9
            )
            self._sizes[kind] = np.nan_to_num(nan_median(sizes[events]))
            self._heights[kind] = np.nan_to_num(nan_median((sizes / levels[stretch])[events]))

    @property
    def spikes_follow_noise(self) -> bool:
        return bool(_ratio(self._heights) < _ratio(self._sizes))

    @property
    def lacks_spikes(self) -> bool:
        """Whether one kind's events are unlike the other's, both as they are and over the noise."""
        is_alike = min(_ratio(self._heights), _ratio(self._sizes)) <= DIAGNOSTICS.same_size_ratio
        return not is_alike or _ratio(self._rates_hz) > DIAGNOSTICS.same_rate_ratio

    def open_circuit(self) -> list[tuple[float, float]]:
        """The intervals in seconds of the kind whose events are lower over the noise, and rarer."""
        is_open = self._is_loud == np.argmin(self._heights**2 * np.sqrt(self._rates_hz))
        edges, slack_s = [(0.0, 0.0), *self._moments, (self._end_s,) * 2], DIAGNOSTICS.settling_s
        return [
            (max(before[0] - slack_s, 0), min(after[1] + slack_s, self._end_s))
            for (before, after), drop in zip(pairwise(edges), is_open, strict=True)
            if drop
        ]


def _ratio(pair: Float64s) -> float:
    """The larger over the smaller."""
    return float(pair.max() / pair.min()) if pair.min() > 0 else np.inf
