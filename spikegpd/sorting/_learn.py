"""Learning one group's templates from a bounded sample of its recording.

Clusters of the detector's spikes give first templates. Matching them frees each spike of its
neighbours, and the cleaned spikes are clustered again, with those that nothing explained.
"""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._cluster import MIN_CLUSTER_SPIKES, Cluster, merge, split
from spikegpd.sorting._interpolate import cut, shifted
from spikegpd.sorting._match import Matcher, Template
from spikegpd.sorting._prune import is_background, is_contaminated, not_collisions, real_units
from spikegpd.sorting._pursuit import AMPLITUDE, LOG_ODDS, POSITION, UNIT
from spikegpd.sorting._signal import Chunk, GroupSignal, WhitenedChunk

PASSES = 4
SAMPLE_CHUNKS = 90
#: Snippets are kept up to this many bytes, and between these numbers for each cluster.
SNIPPET_BYTES, FEWEST, MOST = 150e6, 200, 2500
#: A group of up to this many channels is clustered at once; a larger one by each spike's channel.
SMALL_GROUP = 8
EXPLAINED_SECONDS = 0.0012
#: A spike so many times as large, and within so many radii, would rule another's snippet.
SPOILING_RATIO, SPOILING_RADII = 2.0, 2.0
TREND_SPIKES = 31
MIMIC_CHUNKS, MIMIC_RATIO = 8, 2.0


class Survey(NamedTuple):
    """One pass over the sample. Clusters with keys from 0 belong to the templates."""

    clusters: dict[int, Cluster]
    seconds: dict[int, float]  # of signal in which each cluster's spikes were gathered
    times: list[Array]
    amplitudes: list[Array]
    gains: list[Array]


def match_chunk(signal: GroupSignal, matcher: Matcher | None, piece: WhitenedChunk) -> Array:
    if matcher is None:
        return np.zeros((0, 4))
    chunk = piece.chunk
    middle = float(signal.seconds(chunk.segment, (chunk.start + chunk.stop) // 2))
    return matcher.match(piece.white, piece.noise, middle)


def inside(signal: GroupSignal, piece: WhitenedChunk, spikes: Array) -> tuple[Array, Array]:
    """The spikes that belong to the chunk and not to its margins, and their samples."""
    samples = piece.first + (spikes[:, POSITION] + signal.before) * signal.step
    own = (samples >= piece.chunk.start) & (samples < piece.chunk.stop)
    return spikes[own], samples[own]


def coincide(
    signal: GroupSignal, templates: list[Template], piece: WhitenedChunk, spikes: Array, rows: Array
) -> Array:
    """Rows x spikes: whether one of the detector's spikes and a matched one are the same event."""
    positions, channels = signal.place(rows, piece.first)
    peak = np.array([t.peak for t in templates], int)[spikes[:, UNIT].astype(int)]
    lags = np.abs(positions[:, None] - spikes[:, POSITION] - signal.before)
    same: Array = (lags <= EXPLAINED_SECONDS * signal.per_second) & (signal.distance <= 1.5)[
        channels
    ][:, peak]
    return same


def unexplained(
    signal: GroupSignal, templates: list[Template], piece: WhitenedChunk, spikes: Array
) -> Array:
    """The rows of the detector's spikes in a chunk that no matched spike accounts for."""
    rows = signal.detected(piece.chunk)
    left: Array = rows[~coincide(signal, templates, piece, spikes, rows).any(axis=1)]
    return left


def _unspoilt(signal: GroupSignal, rows: Array) -> Array:
    """Those of some spikes whose snippets hold no far larger one. The rest wait until it is matched."""
    positions, channels = signal.place(rows, 0)
    sizes = np.abs(signal.spikes.amplitude[rows]) / signal.noise[channels]
    spoilt = np.zeros(len(rows), bool)
    for apart in range(1, len(rows)):
        close = positions[apart:] - positions[:-apart] < signal.length - signal.before
        if not close.any():
            break
        close &= signal.distance[channels[apart:], channels[:-apart]] <= SPOILING_RADII
        spoilt[apart:] |= close & (sizes[:-apart] > SPOILING_RATIO * sizes[apart:])
        spoilt[:-apart] |= close & (sizes[apart:] > SPOILING_RATIO * sizes[:-apart])
    kept: Array = rows[~spoilt]
    return kept


def survey(signal: GroupSignal, templates: list[Template], chunks: list[Chunk]) -> Survey:
    matcher = Matcher(templates, signal.per_second, sweeps=1) if templates else None
    homes = len(signal.channels) if len(signal.channels) > SMALL_GROUP else 1
    size = 4 * signal.length * len(signal.support(0)) * (len(templates) or homes)
    cap = int(np.clip(SNIPPET_BYTES / size, FEWEST, MOST))

    def gather(piece: WhitenedChunk) -> tuple[Chunk, dict[int, Cluster], Array, Array]:
        found, clusters, segment = match_chunk(signal, matcher, piece), {}, piece.chunk.segment
        residual = matcher.residual(piece.white, found) if matcher else piece.white
        spikes, samples = inside(signal, piece, found)
        times = signal.seconds(segment, samples)
        for u in np.unique(spikes[:, UNIT]).astype(int).tolist():
            assert matcher is not None
            own, channels = spikes[:, UNIT] == u, templates[u].channels
            snippets = cut(residual, channels, spikes[own, POSITION], signal.length)
            snippets += spikes[own, AMPLITUDE, None, None] * matcher.waveforms[u]
            clusters[u] = Cluster(channels, snippets, times[own])
        rows = _unspoilt(signal, unexplained(signal, templates, piece, found))
        positions, channels = signal.place(rows, piece.first)
        for home in np.unique(channels % homes).tolist():
            own, support = channels % homes == home, signal.support(home)
            snippets = cut(residual, support, positions[own] - signal.before, signal.length)
            clusters[-1 - home] = Cluster(
                support, snippets, signal.seconds(segment, signal.spikes.sample_index[rows[own]])
            )
        return piece.chunk, clusters, spikes, times

    parts: dict[int, list[Cluster]] = {}
    seconds: dict[int, float] = {}
    elapsed, full, matched = 0.0, set[int](), [np.zeros((0, 4))]
    for chunk, clusters, spikes, times in signal.each(gather, chunks):
        elapsed += (chunk.stop - chunk.start) / signal.rate
        for key in clusters.keys() - full:  # whole chunks are kept, so that close pairs stay
            parts.setdefault(key, []).append(clusters[key])
        seconds |= dict.fromkeys(parts.keys() - full, elapsed)
        full |= {key for key in clusters if sum(map(len, parts[key])) >= cap}
        matched.append(np.column_stack([times, spikes[:, [UNIT, AMPLITUDE, LOG_ODDS]]]))
    table = np.concatenate(matched)
    table = table[np.argsort(table[:, 0], kind="stable")]
    trains = [table[table[:, 1] == u] for u in range(len(templates))]
    joined = {key: _stacked(parts.pop(key)) for key in sorted(parts)}
    return Survey(joined, seconds, *([t[:, k] for t in trains] for k in (0, 2, 3)))


def _stacked(parts: list[Cluster]) -> Cluster:
    snippets, times = zip(*((part.snippets, part.times) for part in parts), strict=True)
    return Cluster(parts[0].channels, np.concatenate(snippets), np.concatenate(times))


def follow(template: Template, times: Array, amplitudes: Array) -> None:
    """Set a template's amplitude_trend and spread from its spikes' amplitudes, where noise lets them show."""
    if len(times) < MIN_CLUSTER_SPIKES:
        return
    count = int(np.clip(4000 / template.energy, TREND_SPIKES, 200))
    blocks = np.array_split(np.argsort(times, kind="stable"), max(len(times) // count, 1))
    template.amplitude_trend = (
        np.array([np.median(times[rows]) for rows in blocks]),
        np.array([np.median(amplitudes[rows]) for rows in blocks]).clip(0.2, 5),
    )
    scatter = (
        np.quantile(np.abs(amplitudes / np.interp(times, *template.amplitude_trend) - 1), 0.8)
        / 1.28
    )
    template.spread = float(np.sqrt(np.clip(scatter**2 - 1 / template.energy, 0.06**2, 0.25**2)))


def _template(signal: GroupSignal, cluster: Cluster, seconds: float) -> Template:
    """A cluster's mean, centred in time and on the channels around its peak."""
    mean = cluster.mean
    power = np.convolve(np.square(mean).sum(axis=0), np.hanning(9), "same")
    late = int(power.argmax()) - signal.before
    support = signal.support(int(cluster.channels[np.square(mean).sum(axis=1).argmax()]))
    _, i, j = np.intersect1d(support, cluster.channels, True, return_indices=True)
    waveform = np.zeros((len(support), signal.length), np.float32)
    waveform[i] = shifted(mean[None, j], np.array([float(late)]))[0]
    template = Template(support, waveform, len(cluster) / seconds)
    products = (cluster.snippets * mean).sum(axis=(1, 2))
    follow(template, cluster.times, products / max(np.median(products), 1e-9))
    return template


def _improved(
    signal: GroupSignal, templates: list[Template], chunks: list[Chunk], *, seek: bool
) -> list[Template]:
    """Templates from what these match, and with `seek` also from what they leave unexplained."""
    found = survey(signal, templates, chunks)
    real = real_units(templates, found.times)
    keys = [key for key in found.clusters if (real[key] if key >= 0 else seek)]
    clusters = merge([part for key in keys for part in split(found.clusters.pop(key))])
    seconds = float(np.median(list(found.seconds.values()) or [1.0]))
    return not_collisions([_template(signal, cluster, seconds) for cluster in clusters], signal)


def _resembles_background(
    signal: GroupSignal, templates: list[Template], chunks: list[Chunk]
) -> Array:
    """Which templates the background resembles. Gaussian noise resembles their negatives as often."""
    matcher = Matcher(templates, signal.per_second, sweeps=1)

    def tails(piece: WhitenedChunk) -> Array:
        return matcher.tails(
            matcher.residual(piece.white, match_chunk(signal, matcher, piece)), piece.noise
        )

    alike, opposite = np.sum(list(signal.each(tails, chunks)), axis=0).T
    return np.asarray(alike > MIMIC_RATIO * (opposite + 20))


def learn(signal: GroupSignal, seed: int, report: Callable[[float], None]) -> list[Template]:
    chunks = signal.sample(SAMPLE_CHUNKS, seed)
    templates: list[Template] = []
    for number in range(1, PASSES + 1):
        before, templates = (
            len(templates),
            _improved(signal, templates, chunks, seek=number < PASSES),
        )
        if not templates:
            return []
        if len(templates) == before:
            break
        report(number / (PASSES + 1))
    found = survey(signal, templates, chunks)
    total = sum(chunk.stop - chunk.start for chunk in chunks) / signal.rate
    mimicked = _resembles_background(signal, templates, chunks[:MIMIC_CHUNKS])
    for template, times, gains, doubted in zip(
        templates, found.times, found.gains, mimicked, strict=True
    ):
        template.rate = len(times) / total
        template.is_noise, template.is_mixed = (
            is_background(gains),
            doubted or is_contaminated(times),
        )
    return list(compress(templates, real_units(templates, found.times)))
