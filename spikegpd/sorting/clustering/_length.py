"""Taking the templates' length from the data: they grow until little is left beside a matched spike."""

from dataclasses import replace
from functools import partial

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.sorting.clustering._parameters import CLUSTERING, LEARNING
from spikegpd.sorting.clustering._seeds import overshadowed
from spikegpd.sorting.matching import AMPLITUDE, POSITION, TEMPLATE, Matcher
from spikegpd.sorting.model import (
    MODEL,
    Chunk,
    Clock,
    Frame,
    GroupSignal,
    Template,
    WhitenedChunk,
    cut,
    denoised,
)

#: Spikes of a template that each chunk adds, and its channels that are looked at
SPIKES_PER_CHUNK = 20
CHANNELS = 4
#: The variance of a median over that of a mean
MEDIAN_VARIANCE = np.pi / 2
#: What lies beside a template counts if it is this many SDs over chance.
CHANCE_SDS = 5.0


def lengthened(
    signal: GroupSignal, templates: list[Template], chunks: list[Chunk]
) -> tuple[Frame, list[Template]]:
    """The frame grown, at most threefold, to hold the widest unit; and the templates in it."""
    frame = signal.frame

    surroundings = partial(_surroundings, frame, signal.clock, templates)
    growth, beside = np.zeros(2, int), {}
    for template, *parts in zip(
        templates, *signal.each(surroundings, signal.steady(chunks)), strict=True
    ):
        snippets = np.concatenate(parts)
        if len(snippets) >= MODEL.min_spikes:
            one, other = np.median(snippets[::2], axis=0), np.median(snippets[1::2], axis=0)
            beside[template] = denoised((one + other) / 2, len(snippets) / MEDIAN_VARIANCE)
            power = (one * other).sum(axis=0)  # what the halves have in common, and no noise
            sides = power[: frame.length], power[: 2 * frame.length - 1 : -1]  # from outside in
            left_out = [np.maximum.accumulate(side.cumsum()) for side in sides]
            allowed = _negligible_energy(frame, template, one - other)
            needed = np.sum(np.array(left_out) > allowed, axis=1)
            growth = np.maximum(growth, needed)
    before, after = growth.tolist()
    longer = [template.padded(before, after) for template in templates]
    for old, new in zip(templates, longer, strict=True):
        if old in beside:
            rows = old.channels.searchsorted(_channels(old))
            new.waveform[rows] += beside[old][:, frame.length - before : 2 * frame.length + after]
    return replace(
        frame, before=frame.before + before, length=frame.length + before + after
    ), longer


def _negligible_energy(frame: Frame, template: Template, between_halves: Array) -> float:
    """What may be left out on one side. The halves of a few spikes share some noise by chance."""
    chance_sd = np.square(between_halves).mean() / 2 * np.sqrt(between_halves.size / 3)
    energy = max(LEARNING.max_left_out_energy, CHANCE_SDS * float(chance_sd))
    if frame.probe_um is None:
        return energy
    # A probe's largest neuron would double the work for all, with ringing that seeds no template.
    own_variation = CLUSTERING.max_shape_sd**2 * template.energy
    return max(energy, min(own_variation, LEARNING.faint_energy))


def _surroundings(
    frame: Frame, clock: Clock, templates: list[Template], piece: WhitenedChunk
) -> list[Array]:
    """For each template, what is left within its length on both sides of some of its spikes."""
    matcher = Matcher(templates, frame, clock.middle(piece.chunk))
    spikes = matcher.spikes(piece.white, piece.noise, sweeps=1)
    spikes = spikes[_dominant(frame, matcher, spikes)]
    residual = matcher.residual(piece.white, spikes)
    starts = spikes[:, POSITION] - frame.length
    return [
        cut(residual, _channels(template), starts[rows[:SPIKES_PER_CHUNK]], 3 * frame.length)
        for template, rows in zip(
            templates, members(spikes[:, TEMPLATE], len(templates)), strict=True
        )
    ]


def _channels(template: Template) -> Array:
    sizes = np.square(template.waveform).sum(axis=1)
    return np.asarray(template.channels[np.argsort(-sizes, kind="stable")[:CHANNELS]])


def _dominant(frame: Frame, matcher: Matcher, spikes: Array) -> Array:
    """Which matches are the largest nearby. A template that is too short also matches its own lobes."""
    which = spikes[:, TEMPLATE].astype(int)
    peaks = np.array([template.peak for template in matcher.templates])[which]
    sizes = spikes[:, AMPLITUDE] * np.sqrt(matcher.energy[which])
    return ~overshadowed(
        frame, spikes[:, POSITION], peaks, sizes, frame.length, LEARNING.lobe_ratio
    )
