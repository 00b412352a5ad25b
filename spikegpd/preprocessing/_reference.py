"""The common median reference."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.medians import sorting_network
from spikegpd._support.types import Float32s, Float64s, Int64s
from spikegpd.errors import warn
from spikegpd.preprocessing._neighbours import numbered
from spikegpd.preprocessing._parameters import PREPROCESSING
from spikegpd.preprocessing._reference_loops import aligned, subtract_median_of_others
from spikegpd.readers import Recording


def _median_groups(recording: Recording, groups: Int64s) -> list[Int64s]:
    """The channels of each group. Those in no group join all others that have the same unit."""
    alone = np.bincount(groups)[groups] == 1
    labels = np.where(alone, -1 - numbered(recording.channel_units), groups)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


class Reference(NamedTuple):
    #: The channels that share each median
    groups: list[Int64s]
    #: Taps x channels: weights that interpolate all channels to the same instants. None unless the
    #: device samples its channels in turn.
    alignment: Float32s | None

    @classmethod
    def of(cls, recording: Recording, groups: Int64s) -> "Reference":
        """`groups` has the number of each channel's group."""
        fewest = PREPROCESSING.min_reference_channels
        large = [members for members in _median_groups(recording, groups) if len(members) >= fewest]
        shifts = recording._sample_shifts
        return cls(large, _delay_weights(shifts) if shifts.any() else None)

    def needed_for(self, channels: Int64s) -> tuple[Int64s, "Reference"]:
        """The channels that must be read to reference `channels`, and the reference among them."""
        groups = [members for members in self.groups if np.isin(members, channels).any()]
        needed = np.unique(np.concatenate([channels, *groups]))
        alignment = None if self.alignment is None else self.alignment[:, needed].copy()
        return needed, Reference([needed.searchsorted(members) for members in groups], alignment)

    def removed_from(self, traces: Float32s, gains: Float64s) -> Float32s:
        """`traces` is samples x channels in stored units, and may be overwritten."""
        if self.alignment is not None:
            traces = aligned(traces, self.alignment)
        for members in self.groups:
            subtract_median_of_others(traces, members, gains, sorting_network(len(members)))
        return traces


def _delay_weights(shifts: Float64s) -> Float32s:
    """Taps x channels: Lagrange's weights for each channel's value `shifts` samples earlier."""
    lags = np.arange(PREPROCESSING.n_alignment_taps) - PREPROCESSING.n_alignment_taps // 2
    weights = [
        np.prod([(-shifts - other) / (lag - other) for other in lags if other != lag], axis=0)
        for lag in lags
    ]
    return np.array(weights, np.float32)


def warn_of_small_groups(recording: Recording, groups: Int64s, record: list[str]) -> None:
    fewest = min(map(len, _median_groups(recording, groups)))
    if fewest < PREPROCESSING.safe_reference_channels:
        warn(
            f"A median reference on a group of only {fewest} shrinks the spikes that several of its "
            f"channels see; groups under {PREPROCESSING.min_reference_channels} are left as they "
            f"are. It suits {PREPROCESSING.safe_reference_channels} channels or more.",
            record,
        )
