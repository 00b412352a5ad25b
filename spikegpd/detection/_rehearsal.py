"""The detector's loops, each called on next to no data, so that they can be compiled side by side."""

from collections.abc import Callable, Iterator

import numpy as np

from spikegpd._support.jit import Rehearsal, rehearse
from spikegpd._support.workers import available_cores
from spikegpd.calibration import Calibrator, as_table, expected_false
from spikegpd.detection import _events, _footprint_loops, _interference, _sharing, _stretch, _timing
from spikegpd.detection._footprints import NO_EVENTS, FootprintLearner
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.detection._scan import Scan
from spikegpd.detection._scan_loops import FOUND, scan
from spikegpd.preprocessing import NO_BLANK, best_comb, find_common, local_scale
from spikegpd.readers import open_recording
from spikegpd.settings import DetectionSettings

RATE, CHANNELS = 10_000, 16
_SILENCE = np.zeros((RATE // 2, CHANNELS), np.float32)
_ONES = np.ones((1, CHANNELS))


def compile_loops(plan: Plan) -> None:
    """Those that every run of this plan needs."""
    due = [
        Rehearsal(scanning, scan),
        Rehearsal(searching, _events._events),
        Rehearsal(learning, _footprint_loops.average),
        Rehearsal(calibrating, expected_false),
        Rehearsal(timing, _timing.update_usual_signs),
    ]
    if plan.learns_groups:
        due.append(Rehearsal(sharing, _sharing._gather))
    if plan.settings.mains != "off":
        due.append(Rehearsal(seeking_mains, best_comb))
    if _interference.CommonMode(plan.layout, plan.rate).is_possible:
        due.append(Rehearsal(seeking_common_events, find_common))
    due.append(Rehearsal(filing, _stretch._latest))
    rehearse(due, plan.settings.threads or available_cores())


def _plan() -> Plan:
    return make_plan(open_recording(_SILENCE, sampling_rate=RATE), DetectionSettings())


def _learner() -> FootprintLearner:
    return FootprintLearner(_plan(), lambda work: work(0, 1))


def _empty() -> _stretch.Stretch:
    thinned, to_height = np.zeros((2, 1, 8), np.uint16), _ONES.astype(np.float32)
    peaks, cells = np.zeros(0, _stretch.PEAK), np.zeros(5, np.int32)
    return _stretch.Stretch(0, 1, thinned, to_height, 0, 1, peaks, cells, 1)


def scanning() -> None:
    plan = _plan()
    prepared = plan.preprocessor.prepare(_SILENCE, 0, len(_SILENCE), NO_BLANK)
    Scan(plan, plan.preprocessor, prepared, floor_ratio=3.0, floor_cap=plan.floor_cap).run(0, 1)


def filing() -> None:
    plan, noise = _plan(), _ONES.astype(np.float32)
    _interference.NoiseWatch(1).changes(local_scale(noise, noise, 0), 0)
    thinned = np.zeros((plan.n_tiles, 2 * plan.lead_rows, 8), np.uint16)
    plan.stretches().join(np.zeros(1, FOUND), thinned, 0, _ONES, _ONES, 0.0)


def searching() -> None:
    _learner().events(_empty(), NO_EVENTS, (0.0, 1.0))


def learning() -> None:
    _learner().learn(_empty(), NO_EVENTS)


def timing() -> None:
    _learner().retime(np.zeros((CHANNELS, _footprint_loops.SLOTS), bool))


def _first_tile(work: Callable[[int, int], None]) -> Iterator[None]:
    work(0, 1)
    yield


def calibrating() -> None:
    plan = _plan()
    sizes = plan.preprocessor.sizes
    calibrator = Calibrator(plan.policy, plan.layout, plan.gains, sizes, 0, _first_tile)
    calibrator.add(NO_EVENTS, _ONES, _ONES)
    calibrator.close_interval(last=True)
    list(calibrator.refit())
    calibrator.passing(NO_EVENTS)
    as_table([calibrator.adopt(0, 1, last=True)], plan.policy, 0)


def sharing() -> None:
    _sharing.Sharing(_plan()).learn(_empty())


def seeking_mains() -> None:
    tracker = _plan().mains_tracker()
    assert tracker is not None
    tracker.fit(_SILENCE, 0, 0, NO_BLANK)


def seeking_common_events() -> None:
    _interference.CommonMode(_plan().layout, RATE).remove(_empty())
