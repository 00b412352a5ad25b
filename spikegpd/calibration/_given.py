"""Thresholds that the user brings, from an earlier result or as numbers."""

from typing import Any

import numpy as np

from spikegpd._support.types import Float64s
from spikegpd.errors import SpikeGPDError, some
from spikegpd.readers import Recording
from spikegpd.results import Spikes, Thresholds
from spikegpd.settings import DetectionSettings


def given_thresholds(
    given: Any, settings: DetectionSettings, recording: Recording, band: tuple[float, float] | None
) -> Float64s:
    """Channels x 2 signed values, from a result or numbers. NaN leaves a channel out."""
    if isinstance(given, Spikes):
        if (polarity := given.settings.get("polarity")) not in ("both", settings.polarity):
            raise SpikeGPDError(
                f"The earlier result has thresholds for {polarity} peaks only. Give the same polarity."
            )
        return given.thresholds.median()[
            matching_channels(given, recording, band, settings.reference)
        ]
    try:
        values = given.median() if isinstance(given, Thresholds) else np.asarray(given, np.float64)
        values = np.broadcast_to(values, (recording.n_channels, 2))
    except (TypeError, ValueError):
        values = np.zeros((1, 2))
    if (values[:, 0] >= 0).any() or (values[:, 1] <= 0).any():
        raise SpikeGPDError(
            "thresholds takes an earlier result, its file, or a negative and a positive value for "
            f"all {recording.n_channels} channels or for each."
        )
    return values


def matching_channels(
    earlier: Spikes, recording: Recording, band: tuple[float, float] | None, reference: str | None
) -> list[int]:
    """Each channel's index in an earlier result, which must have the same band and reference."""
    known = dict(zip(earlier.channel_names, earlier.channel_units, strict=True))
    here = zip(recording.channel_names, recording.channel_units, strict=True)
    if missing := [f"{name} in {unit}" for name, unit in here if known.get(name) != unit]:
        raise SpikeGPDError(
            f"The earlier result has no channel {some(missing)}; it has "
            f"{some([f'{name} in {unit}' for name, unit in known.items()])}. Choose the same ones."
        )
    for key, value in (("band", band and list(band)), ("reference", reference)):
        if earlier.settings.get(key) != value:
            raise SpikeGPDError(
                f"The earlier result has the {key} {earlier.settings.get(key)} and this run has "
                f"{value}, so their amplitudes differ. Give the same {key}."
            )
    return [earlier.channel_names.index(name) for name in recording.channel_names]
