"""Sorting a whole recording, group by group."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from spikegpd._support.blas_threads import single_threaded_blas
from spikegpd._support.imports import broken_package
from spikegpd._support.progress import Progress
from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd.cluster import ClusterError, spread
from spikegpd.detection import BandSource, Plan, cut_waveforms, detect_planned, make_plan
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.preprocessing import Traces
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, load, traces_of
from spikegpd.settings import DetectionSettings, SortingSettings, flag
from spikegpd.sorting._apply import apply
from spikegpd.sorting._assemble import assemble
from spikegpd.sorting._given_spikes import (
    checked_result,
    parse_times,
    settings_as_detected,
    with_times,
)
from spikegpd.sorting._known import checked, relearnt, without_newcomers
from spikegpd.sorting._motion import GroupMotion, motion_of, some_spikes
from spikegpd.sorting._warm_ups import compile_loops
from spikegpd.sorting.clustering import Identified, learn
from spikegpd.sorting.model import (
    MODEL,
    Group,
    GroupSignal,
    Located,
    SavedUnits,
    feature_basis,
    inherited,
    inherited_period,
    initial_motion,
    load_units,
    located_spikes,
    sorting_band,
    with_lobes,
)

#: The shares of the progress bar at which detection and learning end
DETECTED = 0.05
LEARNT = 0.8
#: The share of learning at which a probe's spikes have been located
LOCATED = 0.04


def sort_recording(
    recording: Recording,
    detection: DetectionSettings,
    options: SortingSettings,
    client: Any,
    report: Progress,
) -> Sorting:
    earlier = None if options.units is None else load_units(options.units)
    given = (
        load(options.spikes) if isinstance(options.spikes, str | os.PathLike) else options.spikes
    )
    times = None if given is None or isinstance(given, Spikes) else parse_times(given, recording)
    if isinstance(given, Spikes):
        detection = settings_as_detected(given, detection, recording)
    elif earlier is not None:
        detection = inherited(earlier, detection, recording)
    plan = make_plan(
        recording,
        detection.model_copy(update={"waveforms": False}),
        given if isinstance(given, Spikes) else earlier,
    )
    saved = None if earlier is None else SavedUnits(earlier, recording, plan)
    _note_order(recording)
    used = {
        "seed": options.seed,
        "units": saved and "given",
        "new_units": options.new_units,
        "refractory_period": inherited_period(earlier, options),
        "waveforms": detection.waveforms,
    }
    if given is not None:
        used["spikes"] = "given" if times else "detected before"
    with spread(recording, client, plan.settings.threads) as (shared, tasks):
        if isinstance(given, Spikes):
            spikes = checked_result(given, recording, plan)
        else:
            spikes = detect_planned(shared, plan, tasks, _between(report, 0, DETECTED))
        if times:
            spikes = with_times(spikes, times, recording)
        compile_loops(plan.n_threads)
        traces = traces_of(spikes, shared)
        if not plan.band_source:  # the detector has chosen it
            source = BandSource(spikes.settings["band_origin"], spikes.settings["band_reason"])
            plan = plan.with_band(tuple(spikes.settings["band"]), source)
        band = sorting_band(plan)
        spikes = replace(
            spikes, settings=spikes.settings | used | {"sorting_band": band and list(band)}
        )
        with single_threaded_blas():
            result = _Run(traces.in_band(band), plan, spikes, options, saved, tasks).sort(report)
    if not detection.waveforms:
        return result
    nearest = plan.layout.nearest
    return replace(
        result, waveforms=cut_waveforms(result, traces, nearest), waveform_channels=nearest
    )


def _note_order(recording: Recording) -> None:
    """Log the order of the stimuli if the user gave none.

    HDF5 lists stimuli by name and not by time, which scrambles the drift that the sorter follows.
    """
    stimuli = list(dict.fromkeys(filter(None, recording.segment_stimuli)))
    options = recording.source.get("options")
    if (
        len(stimuli) > 1
        and isinstance(options, dict)
        and not options.keys() & {"order", "segments"}
    ):
        logger.info(
            f"The stimuli are taken in the order {some(stimuli)}, as the file does not say when each "
            f"was recorded. To follow drift, give the true order with {flag('order')}."
        )


def _between(
    report: Progress, start: float, stop: float, part: int = 0, parts: int = 1
) -> Progress:
    return lambda share: report(start + (stop - start) * (part + share) / parts)


class _Run:
    def __init__(
        self,
        traces: Traces,
        plan: Plan,
        spikes: Spikes,
        options: SortingSettings,
        saved: SavedUnits | None,
        tasks: Tasks,
    ) -> None:
        self._tasks = tasks
        self._located: dict[GroupSignal, Located] = {}
        self._traces = traces
        self._plan = plan
        self._spikes = spikes
        self._options = options
        self._saved = saved
        self._said = list(spikes.warnings)
        self._failed: list[str] = []
        self._channel_groups = self._groups_to_sort()

    def sort(self, report: Progress) -> Sorting:
        saved, plan = self._saved, self._plan
        learnt = []
        for number, channels in enumerate(self._channel_groups):
            advance = _between(report, DETECTED, LEARNT, number, len(self._channel_groups))
            with self._alone(channels):
                signal = GroupSignal(self._traces, self._spikes, channels, self._tasks)
                if (found := self._learn(signal, advance)).templates:
                    learnt.append((signal, found))
        basis = feature_basis([Group(s.frame, found.templates) for s, found in learnt], plan.rate)
        applied = []
        for number, (signal, found) in enumerate(learnt):
            with self._alone(signal.channels):
                advance = _between(report, LEARNT, 1, number, len(learnt))
                own = apply(signal, found.templates, basis, advance)
                applied.append(checked(own, found))
        result = assemble(self._spikes, applied, basis, plan.gains, saved, self._tasks)
        if saved:
            searched = {u for own in self._channel_groups for u in saved.units_on(own)}
            for u in sorted(set(saved.earlier.unit_ids.tolist()) - searched):
                text = f"Unit {u} was not looked for, as its channel is missing or unusable."
                warn(text, self._said)
        moved = [
            GroupMotion(int(result.channel_groups[signal.channels[0]]), signal.tissue, located)
            for signal, located in self._located.items()
            if signal.tissue
        ]
        result = replace(
            result,
            motion=motion_of(moved, result),
            warnings=tuple(self._said),
            failed_groups=tuple(self._failed),
        )
        if saved and not self._options.new_units:
            return without_newcomers(result, saved.earlier.n_units)
        return result

    def _groups_to_sort(self) -> list[Array]:
        spikes, saved = self._spikes, self._saved
        usable = np.asarray((spikes.observed_time > 0).any(axis=0))
        numbers = np.unique(spikes.channel_groups[usable])
        groups = [np.flatnonzero(usable & (spikes.channel_groups == g)) for g in numbers]
        counts = np.bincount(spikes.channel, minlength=len(usable))
        return [
            channels
            for channels in (saved.channel_groups(usable) if saved else groups)
            if counts[channels].sum() >= MODEL.min_spikes or (saved and saved.units_on(channels))
        ]

    def _learn(self, signal: GroupSignal, report: Progress) -> Identified:
        layout, links = self._plan.layout, self._spikes.channel_links
        width = self._saved.width if self._saved else MODEL.template_channels
        signal.frame = signal.measure_frame(
            layout if links is None else layout.linked(links), width
        )
        if (probe_um := signal.frame.probe_um) is not None:
            located = located_spikes(signal, _between(report, 0, LOCATED))
            signal.tissue = initial_motion(located, probe_um[:, 1], signal.duration)
            self._located[signal], report = some_spikes(located), _between(report, LOCATED, 1)
            del located
        if self._saved:
            return relearnt(signal, self._saved, self._options.seed, report, self._said)
        templates = learn(signal, self._options.seed, report)
        return Identified(with_lobes(templates, signal.frame, signal.usual_sign), {}, set())

    @contextmanager
    def _alone(self, channels: Array) -> Iterator[None]:
        """Turn a failure in one of several groups into a warning, so that the others go on."""
        try:
            yield
        except Exception as error:
            if len(self._channel_groups) == 1 or isinstance(error, MemoryError | ClusterError):
                raise
            if broken_package(error):
                raise
            names = some([self._spikes.channel_names[c] for c in channels])
            cause = error if isinstance(error, SpikeGPDError) else repr(error)
            self._failed.append(names)
            text = f"Sorting failed on the group of {names}, so its spikes have no unit: {cause}"
            warn(text, self._said)
