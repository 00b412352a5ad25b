"""The settings that a sort or a stream inherits from the result that gives its known units."""

from typing import Any

import numpy as np

from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes
from spikegpd.settings import DetectionSettings, VerdictSettings


def inherited(
    earlier: Sorting, settings: DetectionSettings, recording: Recording
) -> DetectionSettings:
    """`settings`, with the earlier values of any that affect waveforms and were not given."""
    then = earlier.settings
    known: dict[str, Any] = {k: then.get(k) for k in ("reference", "radius", "polarity", "mains")}
    known = {key: value for key, value in known.items() if value is not None}
    # Otherwise the band was automatic, and the plan takes it over
    if then.get("band") == then.get("sorting_band"):
        known["band"] = then.get("band") and tuple(then["band"])
    # Otherwise the known units are refused later
    if set(recording.channel_names) <= set(earlier.channel_names):
        known |= earlier_layout(earlier, recording)
    left = {key: value for key, value in known.items() if key not in settings.model_fields_set}
    return settings.model_copy(update=left)


def earlier_layout(earlier: Spikes, recording: Recording) -> dict[str, Any]:
    """The earlier groups and positions, unless the recording has its own."""
    names, layout = np.array(recording.channel_names), {}
    rows = [earlier.channel_names.index(name) for name in recording.channel_names]
    if earlier.channel_links is None and recording.channel_groups is None:
        groups = earlier.channel_groups[rows]
        layout["groups"] = [names[groups == number].tolist() for number in np.unique(groups)]
    if earlier.positions is not None and recording.positions is None:
        layout["positions"] = earlier.positions[rows].tolist()
    return layout


def inherited_period(earlier: Sorting | None, settings: VerdictSettings) -> float | None:
    """The refractory period that is given, or else the one that the earlier result was given."""
    if earlier is None or "refractory_period" in settings.model_fields_set:
        return settings.refractory_period
    period: float | None = earlier.settings.get("refractory_period")
    return period
