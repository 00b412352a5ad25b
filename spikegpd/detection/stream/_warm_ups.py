"""The detector's loops, each called on next to no data, so that they can be compiled side by side."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spikegpd._support.jit import WarmUp, precompile
from spikegpd._support.medians import column_medians
from spikegpd.calibration import Calibrator, as_table, count_noise_beyond
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection.channel_links import add_large_peaks
from spikegpd.detection.diagnostics import NoiseWatch
from spikegpd.detection.events import (
    EVENTS,
    NO_EVENTS,
    FarFields,
    add_to_waveforms,
    latest_events,
    update_usual_signs,
    without_far_copies,
)
from spikegpd.detection.peaks import (
    LISTED_PEAK,
    PEAK,
    CommonEventFilter,
    PeakIndex,
    copy_latest_peaks,
    scan,
)
from spikegpd.detection.stream._step import Step, StepRequest
from spikegpd.preprocessing import (
    NO_BLANK,
    Patterns,
    Reference,
    best_comb,
    clean,
    common_event_rows,
    local_noise,
    may_share_noise,
    subtract_median_of_others,
    subtract_sources,
)
from spikegpd.readers import open_recording
from spikegpd.settings import DetectionSettings

_RATE_HZ, _N_CHANNELS = 10_000, 16
_SILENCE = np.zeros((_RATE_HZ // 2, _N_CHANNELS), np.float32)
_ONES = np.ones((1, _N_CHANNELS))


def compile_loops(plan: Plan) -> None:
    """Compile the loops that every run of this plan needs."""
    due = [
        WarmUp(scanning, scan),
        WarmUp(searching, latest_events),
        WarmUp(learning, add_to_waveforms),
        WarmUp(calibrating, count_noise_beyond),
        WarmUp(timing, update_usual_signs),
    ]
    if plan.settings.reference:
        due.append(WarmUp(referencing, subtract_median_of_others))
    if plan.settings.reference or (plan.settings.low_latency and plan.settings.waveforms):
        due.insert(1, WarmUp(cleaning, clean))
    if plan.learns_links:
        due.append(WarmUp(linking, add_large_peaks))
    if plan.settings.mains != "off":
        due.append(WarmUp(seeking_mains, best_comb))
    if CommonEventFilter(plan.layout, plan.rate).is_possible:
        due.append(WarmUp(seeking_common_events, common_event_rows))
    if plan.far_tiles is not None:
        due.insert(2, WarmUp(reaching, without_far_copies))
    if plan.settings.shared_noise == "auto":
        due.append(WarmUp(seeking_shared_noise, may_share_noise))
        if plan.settings.low_latency:  # otherwise they are compiled when there is such noise
            due += [WarmUp(cleaning, clean), WarmUp(subtracting_shared_noise, subtract_sources)]
    due.append(WarmUp(indexing, copy_latest_peaks))
    precompile(due, plan.n_threads)


def _plan(**settings: Any) -> Plan:
    return make_plan(
        open_recording(_SILENCE, sampling_rate=_RATE_HZ), DetectionSettings(**settings)
    )


def _no_peaks() -> PeakIndex:
    decimated, to_height = np.zeros((2, 1, 8), np.uint16), _ONES.astype(np.float32)
    return PeakIndex(0, 1, decimated, to_height, 0, 1, np.zeros(0, PEAK), np.zeros(5, np.int32), 1)


def _first_tile(work: Callable[[int, int], None]) -> Iterator[None]:
    work(0, 1)
    yield


def scanning() -> None:
    whole = 0, len(_SILENCE)
    step, plan = (
        Step(StepRequest(whole, whole, whole, None, NO_BLANK), lambda *_: _SILENCE),
        _plan(),
    )
    step.prepare(plan)
    step.scan.run(0, plan.n_tiles)


def cleaning() -> None:
    _plan().preprocessor.traces(_SILENCE, 0, len(_SILENCE))


def referencing() -> None:
    Reference([np.arange(_N_CHANNELS)], None).removed_from(_SILENCE.copy(), _ONES[0])


def indexing() -> None:
    plan, noise = _plan(), np.ones((16, _N_CHANNELS), np.float32)
    NoiseWatch(1).changes(local_noise(noise, noise[:1]), 0)
    decimated = np.zeros((plan.n_tiles, 2 * plan.lead_rows, 8), np.uint16)
    plan.peak_indexer().index(np.zeros(1, LISTED_PEAK), decimated, 0, (_ONES, _ONES), 0)


def searching() -> None:
    _plan().event_finder().find(_no_peaks(), NO_EVENTS, (0.0, 1.0))


def learning() -> None:
    _plan().event_finder().learn(_no_peaks(), NO_EVENTS, lambda work: work(0, 1))


def reaching() -> None:
    plan = _plan(positions=[(0, 50 * channel) for channel in range(_N_CHANNELS)])
    assert plan.far_tiles is not None
    finder, far = plan.event_finder(), FarFields.empty(plan.far_tiles, 1)
    finder.learn_far_fields(
        far, _no_peaks(), (NO_EVENTS, np.zeros(0, np.int64)), lambda work: work(0, 1)
    )
    without_far_copies(_no_peaks(), finder.footprints, far, NO_EVENTS, NO_EVENTS, 1.0)


def seeking_shared_noise() -> None:
    levels = _ONES.astype(np.float32)
    may_share_noise(levels, levels, np.zeros((2, 1, 8), np.uint16), 0, True)
    column_medians(levels)


def subtracting_shared_noise() -> None:
    ones = _ONES.astype(np.float32)
    Patterns(ones, ones[0, :1].copy(), ones[0]).subtract_from(_SILENCE.copy(), 0, _plan().sizes)


def timing() -> None:
    _plan().event_finder().retime(np.zeros((_N_CHANNELS, EVENTS.n_slots), bool))


def calibrating() -> None:
    plan = _plan()
    calibrator = Calibrator(plan.policy, plan.layout, plan.gains, plan.sizes, 0, _first_tile)
    calibrator.add(NO_EVENTS, _ONES, *[_ONES.astype(np.float32)] * 2)
    calibrator.close_interval(last=True)
    list(calibrator.refit())
    calibrator.passing(NO_EVENTS)
    as_table([calibrator.adopt(0, 1, last=True)], plan.policy, 0)


def linking() -> None:
    _plan().link_learner().learn(_no_peaks())


def seeking_mains() -> None:
    tracker = _plan().mains_tracker()
    assert tracker is not None
    tracker.find(_SILENCE, 0, 0, NO_BLANK)


def seeking_common_events() -> None:
    CommonEventFilter(_plan().layout, _RATE_HZ).remove(_no_peaks())
