"""The detector's loops, each called on next to no data, so that they can be compiled side by side."""

from collections.abc import Callable, Iterator

import numpy as np

from spikegpd._support.jit import WarmUp, precompile
from spikegpd.calibration import Calibrator, as_table, count_noise_beyond
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection.channel_links import add_large_peaks
from spikegpd.detection.diagnostics import NoiseWatch
from spikegpd.detection.events import (
    EVENTS,
    NO_EVENTS,
    add_to_waveforms,
    latest_events,
    update_usual_signs,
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
    Reference,
    best_comb,
    clean,
    common_event_rows,
    local_noise,
    subtract_median_of_others,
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
    due.append(WarmUp(indexing, copy_latest_peaks))
    precompile(due, plan.n_threads)


def _plan() -> Plan:
    return make_plan(open_recording(_SILENCE, sampling_rate=_RATE_HZ), DetectionSettings())


def _no_peaks() -> PeakIndex:
    decimated, to_height = np.zeros((2, 1, 8), np.uint16), _ONES.astype(np.float32)
    return PeakIndex(0, 1, decimated, to_height, 0, 1, np.zeros(0, PEAK), np.zeros(5, np.int32), 1)


def _first_tile(work: Callable[[int, int], None]) -> Iterator[None]:
    work(0, 1)
    yield


def scanning() -> None:
    whole = 0, len(_SILENCE)
    Step(StepRequest(whole, whole, whole, None, NO_BLANK), lambda *_: _SILENCE).prepare_and_scan(
        _plan()
    )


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
