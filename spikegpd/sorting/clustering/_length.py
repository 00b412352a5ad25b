"""Choosing the templates' length: they grow until little residual is left beside a spike."""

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

#: The most spikes of a template that each chunk contributes, and the number of its largest channels
#: that are examined
SPIKES_PER_CHUNK = 20
CHANNELS = 4
#: The variance of a median relative to that of a mean, for Gaussian noise
MEDIAN_VARIANCE = np.pi / 2
#: Residual energy beside a template counts only if it is this many SDs above chance.
CHANCE_SDS = 5.0


def lengthened(
    signal: GroupSignal, templates: list[Template], chunks: list[Chunk]
) -> tuple[Frame, list[Template]]:
    """The frame and the templates, lengthened at most threefold to hold the widest unit."""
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
            # The product of two independent halves estimates the power without the noise
            power = (one * other).sum(axis=0)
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
    """The energy that may be left out on one side of a template.

    It is higher with few spikes, as the medians of their two halves then share noise by chance.
    """
    chance_sd = np.square(between_halves).mean() / 2 * np.sqrt(between_halves.size / 3)
    energy = max(LEARNING.max_left_out_energy, CHANCE_SDS * float(chance_sd))
    if frame.probe_um is None:
        return energy
    # On a probe, the ringing of the largest neuron would double the work for all units. It may be
    # left out while it is too faint to seed a template.
    own_variation = CLUSTERING.max_shape_sd**2 * template.energy
    return max(energy, min(own_variation, LEARNING.faint_energy))


def _surroundings(
    frame: Frame, clock: Clock, templates: list[Template], piece: WhitenedChunk
) -> list[Array]:
    """For each template, the residual around some of its spikes, over three template lengths."""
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
    """Which matches have no much larger one nearby.

    A template that is too short also matches the side lobes of its own spikes.
    """
    which = spikes[:, TEMPLATE].astype(int)
    peaks = np.array([template.peak for template in matcher.templates])[which]
    sizes = spikes[:, AMPLITUDE] * np.sqrt(matcher.energy[which])
    return ~overshadowed(
        frame, spikes[:, POSITION], peaks, sizes, frame.length, LEARNING.lobe_ratio
    )
