"""Sorting a whole recording, group by group."""

from dataclasses import replace

import numpy as np

from spikegpd._progress import Progress
from spikegpd._types import Array
from spikegpd.detection import Plan, detect_planned, make_plan
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.preprocessing import Traces
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, traces_of
from spikegpd.settings import DetectionSettings, SortingSettings
from spikegpd.sorting._apply import SortedUnit, absent, apply
from spikegpd.sorting._assemble import assemble, with_waveforms
from spikegpd.sorting._blas_threads import single_threaded_blas
from spikegpd.sorting._cluster import MIN_CLUSTER_SPIKES
from spikegpd.sorting._learn import learn
from spikegpd.sorting._saved import SavedUnits
from spikegpd.sorting._signal import GroupSignal, sorting_band

#: The shares of the work at which detection and, within a group, learning end
DETECTED, LEARNT = 0.05, 0.7


def sort_recording(
    recording: Recording, detection: DetectionSettings, options: SortingSettings, report: Progress
) -> Sorting:
    plan = make_plan(recording, detection.model_copy(update={"waveforms": False}))
    saved = None if options.units is None else SavedUnits(options.units, recording, plan)
    spikes = detect_planned(recording, plan, lambda share: report(DETECTED * share))
    traces = traces_of(spikes, recording)
    grouped = plan
    if spikes.channel_links is not None:
        grouped = replace(plan, layout=plan.layout.linked(spikes.channel_links))
    with single_threaded_blas():
        result = _sort_groups(traces, grouped, spikes, options.seed, saved, report)
    band = sorting_band(plan)
    used = {"seed": options.seed, "units": saved and "given", "sorting_band": band and list(band)}
    result = replace(result, settings=result.settings | used | {"waveforms": detection.waveforms})
    return with_waveforms(result, traces, plan) if detection.waveforms else result


def _sort_groups(
    traces: Traces,
    plan: Plan,
    spikes: Spikes,
    seed: int,
    saved: SavedUnits | None,
    report: Progress,
) -> Sorting:
    live = (spikes.observed_time > 0).any(axis=0)
    groups = [
        np.flatnonzero(live & (spikes.channel_groups == g))
        for g in np.unique(spikes.channel_groups[live])
    ]
    units: dict[int, SortedUnit] = {}
    said, failed, left = list(spikes.warnings), [], np.ones(len(spikes), bool)
    for text in saved.warnings(spikes) if saved else []:
        warn(text, said)
    for number, channels in enumerate(groups):

        def advance(share: float, number: int = number) -> None:
            report(DETECTED + (1 - DETECTED) * (number + share) / len(groups))

        rows = np.isin(spikes.channel, channels)
        if saved is None and rows.sum() < MIN_CLUSTER_SPIKES:
            continue
        try:
            found, unmatched = _sort_group(
                GroupSignal(traces, plan, spikes, channels), seed, saved, advance
            )
        except Exception as error:
            if len(groups) == 1 or isinstance(error, MemoryError):
                raise
            failed.append(some([spikes.channel_names[c] for c in channels]))
            cause = error if isinstance(error, SpikeGPDError) else repr(error)
            warn(
                f"Sorting failed on the group of {failed[-1]}, so its spikes have no unit: {cause}",
                said,
            )
            continue
        first = 0 if saved else len(units)
        units |= {first + u: unit for u, unit in found.items()}
        left[rows], left[unmatched] = False, True
    if saved:
        for u in sorted(set(range(saved.earlier.n_units)) - set(units)):
            units[u] = absent(max(int(saved.here[saved.earlier.quality.channel[u]]), 0), plan.rate)
            warn(f"Unit {u} was not looked for, as its channel is missing or unusable.", said)
    result = assemble(spikes, [units[u] for u in sorted(units)], np.flatnonzero(left))
    return replace(result, warnings=tuple(said), failed_groups=tuple(failed))


def _sort_group(
    signal: GroupSignal, seed: int, saved: SavedUnits | None, report: Progress
) -> tuple[dict[int, SortedUnit], Array]:
    if saved:
        templates = saved.templates(signal, seed)
    else:
        templates = dict(enumerate(learn(signal, seed, lambda share: report(LEARNT * share))))
    found, unmatched = apply(
        signal, list(templates.values()), lambda s: report(LEARNT + (1 - LEARNT) * s)
    )
    if saved:
        return dict(zip(templates, found, strict=True)), unmatched
    found = sorted((unit for unit in found if len(unit.scale)), key=lambda unit: -unit.snr)
    return dict(enumerate(found)), unmatched
