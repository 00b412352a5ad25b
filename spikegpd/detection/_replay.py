"""One window searched again, to show why its thresholds lie where they do, and where else they could."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import joined_records
from spikegpd._support.types import Float64s, Int64s, Records
from spikegpd._support.workers import Workers
from spikegpd.calibration import Calibrator, as_table
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import make_plan
from spikegpd.detection.stream import Output, StepFinder
from spikegpd.readers import Recording, Selection
from spikegpd.results import Spikes, Thresholds, traces_of
from spikegpd.settings import DetectionSettings, parse

#: The settings that shape the peaks. Those that bypass the fit are left out.
_SHAPING = ("band", "window", "refit_interval", "polarity", "blank", "reference", "mains", "radius")


class Outcome(NamedTuple):
    """What a share of false spikes gives on one channel, in one window."""

    thresholds: Float64s  # lower and upper, in the channel's unit
    expected_false: float
    samples: Int64s  # of the peaks that pass
    values: Float64s  # in the channel's unit


class Replay(NamedTuple):
    """One channel's events from the sample `start` up to `stop`, and the fit to them."""

    start: int
    stop: int
    #: The window's one row, in which the channel is the column `column`
    fit: Thresholds
    column: int
    #: The channel's records of EVENT, whatever their heights
    events: Records
    calibrator: Calibrator

    def at(self, rate: float | None) -> Outcome:
        """The outcome of a `false_discovery_rate`, or with None of the best trade."""
        heights, false = (own[self.column] for own in self.calibrator.what_if(rate))
        height = self.events["height"]
        kept = self.events[np.abs(height) >= heights[(height > 0).astype(int)]]
        values = heights * [-1, 1] * self.fit.noise[0, self.column]
        return Outcome(values, float(np.nansum(false)), kept["sample"], kept["peak_amplitude"])


class _HoldingFinder(StepFinder):
    """Holds every event, whatever the thresholds."""

    def _release(self) -> None:
        return

    @property
    def events(self) -> Records:
        return joined_records([events.records for events in self._held])


def replay(result: Spikes, recording: Recording, window: int, channel: int) -> Replay:
    """Search the signal on which a row of a result's thresholds was fitted."""
    channels = _around(result, channel)
    source = Selection(recording, channels.tolist())
    plan = make_plan(source, _settings(result, channels))
    segment, stop = int(result.thresholds.segment[window]), int(result.thresholds.stop[window])
    steps = plan.policy.intervals_per_window * plan.policy.steps_per_interval
    start = max(stop // plan.step - steps, 0) * plan.step
    output = Output()
    artifacts = traces_of(result, recording).stimuli.on(channels)
    plan = replace(plan, policy=plan.policy.all_at_once(), artifacts=artifacts)
    finder = _HoldingFinder(plan, Workers(1), output, segment, start)
    finder.advance(lambda first, last: source.read_raw(first, last, segment), stop, end=True)
    column, events = int(channels.searchsorted(channel)), finder.events
    own = events[events["peak_channel"] == column]
    fit = as_table(output.windows[-1:], plan.policy, segment)
    return Replay(start, stop, fit, column, own, finder.spike_stages.calibrator)


def _around(result: Spikes, channel: int) -> Int64s:
    """The channels that must be searched to find the events of one."""
    everything = np.arange(len(result.channel_names))
    if result.settings.get("reference") or len(result.shared_noise):  # which need them all
        return everything
    distance = np.abs(everything - channel)
    if result.positions is not None:
        distance = np.linalg.norm(result.positions - result.positions[channel], axis=1)
    apart = result.channel_groups != result.channel_groups[channel]
    return np.sort(np.lexsort((distance, apart))[: STREAM.replayed_channels])


def _settings(result: Spikes, channels: Int64s) -> DetectionSettings:
    values = {name: result.settings[name] for name in _SHAPING if name in result.settings}
    values["shared_noise"] = "auto" if len(result.shared_noise) else "off"
    if result.positions is not None:
        values["positions"] = result.positions[channels]
    if result.channel_links is None:  # the groups were given, and not learnt
        names, groups = np.array(result.channel_names)[channels], result.channel_groups[channels]
        values["groups"] = [names[groups == group].tolist() for group in np.unique(groups)]
    return parse(DetectionSettings, values)
