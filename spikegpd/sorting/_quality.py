"""How far each unit can be trusted."""

from dataclasses import fields

import numpy as np

from spikegpd._types import Array
from spikegpd.results import REFRACTORY, Quality, Spikes, clock_offsets
from spikegpd.sorting._apply import SortedUnit
from spikegpd.sorting._interpolate import best_shifts
from spikegpd.sorting._trains import violations

MIN_SNR, MIN_SEPARATION, MIN_SINGLE_UNIT_SPIKES, MAX_CONTAMINATION = 4.0, 4.0, 30, 0.2
_TYPES = {
    "group": np.int32,
    "channel": np.int32,
    "n_spikes": np.int64,
    "nearest_unit": np.int32,
    "single": bool,
}


def assess(units: list[SortedUnit], spikes: Spikes) -> Quality:
    observed, offsets, rows = spikes.observed_time, clock_offsets(spikes), []
    for unit in units:
        times = np.sort(offsets[unit.segment] + unit.sample_index / spikes.sampling_rate)
        close, chance = violations(times)
        separation, nearest = _nearest(unit, units)
        clean = close <= max(MAX_CONTAMINATION * chance, 1)
        distinct = unit.snr >= MIN_SNR and separation >= MIN_SEPARATION
        rows.append(
            {
                "group": spikes.channel_groups[unit.channel],
                "channel": unit.channel,
                "n_spikes": len(times),
                "rate": len(times) / max(observed[:, unit.channel].sum(), 1e-9),
                "snr": unit.snr,
                "refractory_violations": (np.diff(times) < REFRACTORY).sum()
                / max(len(times) - 1, 1),
                "contamination": close / max(chance, 1),
                "presence": _presence(unit, spikes, observed[:, unit.channel] > 0),
                "separation": separation,
                "nearest_unit": nearest,
                "single": clean and distinct and len(times) >= MIN_SINGLE_UNIT_SPIKES,
            }
        )
    names = [field.name for field in fields(Quality)]
    return Quality(*(np.array([row[n] for row in rows], _TYPES.get(n, np.float64)) for n in names))


def _presence(unit: SortedUnit, spikes: Spikes, searched: Array) -> float:
    if len(searched) > 1:
        return len(np.unique(unit.segment)) / max(int(searched.sum()), 1)
    return len(np.unique(10 * unit.sample_index // max(spikes.segment_lengths[0], 1))) / 10


def _nearest(unit: SortedUnit, units: list[SortedUnit]) -> tuple[float, int]:
    best, ours = (np.inf, -1), unit.whitened
    for v, other in enumerate(units):
        _, i, j = np.intersect1d(unit.channels, other.channels, True, return_indices=True)
        if other is not unit and len(i) and len(other.whitened.channels) and len(ours.channels):
            theirs = other.whitened
            (product,) = best_shifts(
                theirs.waveform[None, j], ours.waveform[i], ours.waveform.shape[1] // 4
            )[1]
            best = min(best, (float(np.sqrt(max(ours.energy + theirs.energy - 2 * product, 0))), v))
    return best
