"""`compare`: pairing the units of two results that were sorted separately."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import Array, PathLike
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.results import Sorting, Spikes
from spikegpd.sorting.curation._draft import sorted_result
from spikegpd.sorting.model import (
    SAME_RATE,
    MeanWaveforms,
    least_change,
    paired,
    rewiring,
    trusted_pairs,
    unit_waveforms,
)

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = {
    "first": int,
    "second": int,
    "status": str,
    "distance": float,
    "shape_change": float,
    "pattern_change": float,
    "size_ratio": float,
    "runner_up": float,
    "both_single": bool,
    "reason": str,
}
#: Spikes' shapes can be compared if the edges of the two bands agree within this share.
SAME_BAND = 0.01


def compare(first: Spikes | PathLike, second: Spikes | PathLike) -> "pd.DataFrame":
    """Pair the units of two results that were sorted apart, such as two days. In doubt, none is paired.

    Parameters
    ----------
    first, second : Sorting or path
        What `sort` or `curate` returned, or their files. They have the same channels and rate.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, lost unit and new unit, as `status` says. `first` and `second` are the
        numbers, with -1 for none. `distance` sums up `shape_change`, `pattern_change` and
        `size_ratio`, and is under 1 for a pair. `runner_up` is the distance to the next candidate.
        `both_single` marks a pair of single units, and `reason` says it in words.

    Examples
    --------
    >>> import numpy as np, spikegpd
    >>> days = np.split(spikegpd.simulator.simulate(40, amplitudes=[9, 14]).traces, 2)
    >>> monday, tuesday = (spikegpd.sort(day, sampling_rate=15_000) for day in days)
    >>> spikegpd.compare(monday, tuesday)[["first", "second"]].to_numpy().tolist()
    [[0, 0], [1, 1]]
    """
    with naming_broken_packages():
        import pandas as pd

    one, other = (sorted_result(result, "compare")._consistent() for result in (first, second))
    rows = _Comparison(one, other).rows()
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _places(first: Sorting, second: Sorting) -> Array:
    """The index in `first` of each channel of `second`. Raises if waveforms cannot be compared."""
    if abs(first.sampling_rate / second.sampling_rate - 1) > SAME_RATE:
        raise SpikeGPDError(
            f"The first result is from {first.sampling_rate:g} Hz and the second from "
            f"{second.sampling_rate:g} Hz, so their waveforms differ. Compare results of one rate."
        )
    if set(first.channel_names) != set(second.channel_names):
        raise SpikeGPDError(
            f"The first result has the channels {some(first.channel_names)}, and the second has "
            f"{some(second.channel_names)}. Sort both recordings on the same channels."
        )
    bands = [result.settings.get("sorting_band") or [0, 0] for result in (first, second)]
    references = [result.settings.get("reference") for result in (first, second)]
    is_same_band = np.allclose(bands[0], bands[1], SAME_BAND)
    are_automatic = _has_automatic_band(first) and _has_automatic_band(second)
    if not (is_same_band or are_automatic) or references[0] != references[1]:
        raise SpikeGPDError(
            "The two results have different bands or references, so their waveforms differ. Sort "
            "both recordings with the same."
        )
    if not is_same_band:
        warn(
            "The two recordings chose different bands, so a unit may look changed or lost though "
            "it is the same. Sort both with --band usual (band='usual' in Python)."
        )
    return np.array([first.channel_names.index(name) for name in second.channel_names])


def _has_automatic_band(result: Sorting) -> bool:
    """Only a band that was not given in Hz is widened for sorting."""
    band, wide = result.settings.get("band"), result.settings.get("sorting_band")
    return bool(band and wide and band != wide and wide[0] <= band[0] and wide[1] >= band[1])


class _Comparison:
    def __init__(self, first: Sorting, second: Sorting) -> None:
        self._results = first, second
        self._places = _places(first, second)
        self._noise = nan_median(first.thresholds.noise), np.zeros(len(self._places))
        self._noise[1][self._places] = nan_median(second.thresholds.noise)
        self._means = (
            unit_waveforms(first, np.arange(len(self._places))),
            unit_waveforms(second, self._places),
        )

    def rows(self) -> list[dict[str, Any]]:
        first = self._results[0]
        groups = first.channel_groups, first.channel_groups[self._places]
        rows = []
        for group in np.unique(first.channel_groups):
            ours, theirs = (
                [u for u in result.unit_ids.tolist() if own[result.quality.channel[u]] == group]
                for result, own in zip(self._results, groups, strict=True)
            )
            rows += self._in_group(np.flatnonzero(first.channel_groups == group), ours, theirs)
        for row in rows:
            for side, result in zip(("first", "second"), self._results, strict=True):
                if row[side] >= 0 and not result.quality.n_spikes[row[side]]:
                    row["reason"] = f"It has no spikes in the {side} result."
        return sorted(rows, key=lambda row: (row["first"] < 0, row["first"], row["second"]))

    def _waveforms(self, side: int, units: list[int], noise: Array) -> list[MeanWaveforms]:
        factors = np.nan_to_num(1 / np.where(noise > 0, noise, np.nan))
        return [[mean.scaled(factors) for mean in self._means[side][u]] for u in units]

    def _in_group(
        self, channels: Array, ours: list[int], theirs: list[int]
    ) -> list[dict[str, Any]]:
        first, second = self._results
        then, single = self._waveforms(0, ours, self._noise[0]), first.quality.single[ours]
        # A change of noise may or may not be one of gain. Try both, and keep the better pairing.
        at_gains = [self._waveforms(1, theirs, noise) for noise in self._noise]
        now, pairing = max(((own, paired(then, own)) for own in at_gains), key=lambda x: x[1].merit)
        pairs = [
            pair for pair in trusted_pairs(pairing, single).tolist() if pairing.is_clear(*pair)
        ]

        wires = {c: first.channel_names[c] for c in channels.tolist()}
        if fault := rewiring([then[i] for i in np.flatnonzero(single)], now, wires):
            warn(
                f"The units on channel {some(list(wires.values()))} fit only if {fault}, so none is paired."
            )
            pairs = []

        rows = []
        for i, j in pairs:
            found = least_change(then[i], now[j])
            rows.append(
                {
                    "first": ours[i],
                    "second": theirs[j],
                    "status": "paired",
                    "distance": found.distance,
                    "shape_change": found.shape,
                    "pattern_change": found.pattern,
                    "size_ratio": found.size_ratio,
                    "runner_up": pairing.runner_up(i, j),
                    "both_single": single[i] and second.quality.single[theirs[j]],
                    "reason": "They are alike, and no other unit comes close.",
                }
            )
        for i in sorted(set(range(len(ours))) - {i for i, _ in pairs}):
            evidence = _unpaired(pairing.distances[i], theirs, "second", fault)
            rows.append(evidence | {"first": ours[i], "second": -1, "status": "lost"})
        for j in sorted(set(range(len(theirs))) - {j for _, j in pairs}):
            evidence = _unpaired(pairing.distances[:, j], ours, "first", fault)
            rows.append(evidence | {"first": -1, "second": theirs[j], "status": "new"})
        return rows


def _unpaired(distances: Array, others: list[int], side: str, fault: str) -> dict[str, Any]:
    """The table's fields for a unit with no partner, given its `distances` to the `others`."""
    nearest = distances.min(initial=np.inf)
    reason = f"No unit of the {side} result resembles it."
    if fault:
        reason = f"It seems that {fault}."
    elif nearest < 1:
        other = others[distances.argmin()]
        reason = f"Unit {other} of the {side} result resembles it, but not clearly enough."
    return {"runner_up": nearest, "both_single": False, "reason": reason}
