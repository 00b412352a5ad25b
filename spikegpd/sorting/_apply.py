"""Matching one group's templates over the whole recording."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.detection import USUAL_LOBE
from spikegpd.results import template_span
from spikegpd.sorting._interpolate import cut
from spikegpd.sorting._learn import coincide, inside, match_chunk, unexplained
from spikegpd.sorting._match import Matcher, Template
from spikegpd.sorting._pursuit import AMPLITUDE, LOG_ODDS, POSITION, UNIT
from spikegpd.sorting._signal import GroupSignal, WhitenedChunk

#: The peak may lie this far from where the whitened template has its energy.
SLACK_SECONDS = 0.001
#: Spikes of a unit that each chunk adds to its mean
AVERAGED = 40
ON_TOP_SECONDS = 0.0005
#: A spike of a mixed unit with these log-odds counts even if the detector missed it.
CERTAIN_LOG_ODDS = 20.0


class SortedUnit(NamedTuple):
    """A unit's spikes, and its mean filtered waveform on some of the recording's channels."""

    segment: Array
    sample_index: Array
    scale: Array  # of each spike, over the waveform
    waveform: Array  # samples x channels
    channels: Array
    channel: int  # where it peaks
    snr: float
    whitened: Template


def absent(channel: int, rate: float) -> SortedUnit:
    """Keeps the number of a saved unit that cannot be looked for."""
    none, waveform = np.zeros(0, np.int64), np.zeros((template_span(rate)[1], 1))
    return SortedUnit(
        none,
        none,
        none,
        waveform,
        np.array([channel]),
        channel,
        0.0,
        Template(none, waveform.T, 0.0),
    )


def apply(
    signal: GroupSignal, templates: list[Template], report: Callable[[float], None]
) -> tuple[list[SortedUnit], Array]:
    """Each template's spikes, and the rows of the detector's spikes that fit none."""
    if not templates:
        return [], signal.rows
    matcher, (before, length) = Matcher(templates, signal.per_second), template_span(signal.rate)
    slack = max(round(SLACK_SECONDS * signal.rate), 1)
    peak, is_noise, is_mixed = (
        np.array([getattr(t, name) for t in templates]) for name in ("peak", "is_noise", "is_mixed")
    )

    is_mixed |= signal.coarse

    def work(piece: WhitenedChunk) -> tuple[Array, Array, dict[int, tuple[Array, float]]]:
        matched = match_chunk(signal, matcher, piece)
        at = ((matched[:, POSITION] + signal.before) * signal.step).astype(int)
        around = (at[:, None] + [-2, 0, 2]).clip(0, piece.masked.shape[1] - 1)
        unit, nearby = matched[:, UNIT].astype(int), signal.detected(piece.chunk, length)
        dropped = piece.masked[peak[unit, None], around].all(axis=1) | is_noise[unit]
        dropped |= _fitted_to_misfit(signal, templates, matched)
        same = coincide(signal, templates, piece, matched, nearby)
        free = ~same[:, ~dropped & ~is_mixed[unit]].any(axis=1)
        confirmed = (matched[:, LOG_ODDS] > CERTAIN_LOG_ODDS) & (not signal.coarse)
        for candidates in (same & ~dropped)[
            free & same.any(axis=1)
        ]:  # each of the detector's spikes vouches for one
            confirmed[np.argmax(candidates * (1 + matched[:, LOG_ODDS].clip(0)))] |= (
                candidates.any()
            )
        matched = matched[~dropped & (~is_mixed[unit] | confirmed)]
        spikes, samples = inside(signal, piece, matched)
        sums = {}
        for u in np.unique(spikes[:, UNIT]).astype(int).tolist():
            own = np.flatnonzero(spikes[:, UNIT] == u)[:AVERAGED]
            starts = samples[own] - piece.first - before - slack
            snippets = cut(piece.filtered, templates[u].channels, starts, length + 2 * slack)
            sums[u] = snippets.sum(axis=0), float(spikes[own, AMPLITUDE].sum())
        segment = np.full(len(spikes), piece.chunk.segment)
        rows = np.column_stack([spikes[:, UNIT], segment, samples, spikes[:, AMPLITUDE]])
        return rows, unexplained(signal, templates, piece, matched), sums

    totals = [np.zeros((len(t.channels), length + 2 * slack)) for t in templates]
    weights, tables, left = np.zeros(len(templates)), [np.zeros((0, 4))], [np.zeros(0, int)]
    for done, (rows, unmatched, sums) in enumerate(signal.each(work, signal.chunks), 1):
        tables.append(rows)
        left.append(unmatched)
        for u, (total, weight) in sums.items():
            totals[u] += total
            weights[u] += weight
        report(done / len(signal.chunks))
    table, units = np.concatenate(tables), []
    usual = np.sign(np.sign(signal.spikes.amplitude[signal.rows]).sum())
    for u, template in enumerate(templates):
        mean = totals[u] / max(weights[u], 1e-9)
        row, shift = _peak(mean[:, before : before + 2 * slack + 1], usual)
        _, segment, samples, scale = table[table[:, 0] == u].T
        segment, samples = (
            segment.astype(np.int32),
            np.round(samples + shift - slack).astype(np.int64),
        )
        samples = samples.clip(0, signal.spikes.segment_lengths[segment] - 1)
        channels, waveform = signal.channels[template.channels], mean[:, shift : shift + length].T
        snr = abs(waveform[before, row]) / signal.noise[template.channels[row]]
        units.append(
            SortedUnit(
                segment, samples, scale, waveform, channels, int(channels[row]), snr, template
            )
        )
    return units, np.concatenate(left)


def _fitted_to_misfit(signal: GroupSignal, templates: list[Template], spikes: Array) -> Array:
    """Which are doubtful spikes on top of a far larger one, whose change of shape they take up."""
    unit, found = spikes[:, UNIT].astype(int), np.zeros(len(spikes), bool)
    size = spikes[:, AMPLITUDE] * np.sqrt([t.energy for t in templates])[unit]
    peak = np.array([t.peak for t in templates])[unit]
    for step in (1, 2, 3):
        near = (
            np.abs(spikes[step:, POSITION] - spikes[:-step, POSITION])
            <= ON_TOP_SECONDS * signal.per_second
        )
        near &= signal.distance[peak[step:], peak[:-step]] <= 0.5
        found[step:] |= near & (2 * size[step:] < size[:-step])
        found[:-step] |= near & (2 * size[:-step] < size[step:])
    return np.asarray(found & (spikes[:, LOG_ODDS] < CERTAIN_LOG_ODDS))


def _peak(middle: Array, usual: float) -> tuple[int, int]:
    """The channel and sample of the lobe on which to time a unit, chosen as the detector does."""
    sizes = np.abs(middle)
    if (usual * middle).max() >= USUAL_LOBE * sizes.max() > 0:
        sizes = usual * middle
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    return int(row), int(column)
