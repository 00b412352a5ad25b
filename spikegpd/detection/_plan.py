"""The settings for one recording, turned into what the loops need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikegpd._types import Array
from spikegpd.detection._bandpass import choose_band
from spikegpd.detection._earlier import given_thresholds
from spikegpd.detection._layout import (
    ENOUGH_FOR_MEDIAN,
    Layout,
    doubt_mixed_units,
    layout_of,
    reference_groups,
)
from spikegpd.detection._peaks import FLOOR, Reach
from spikegpd.detection._scan import Scanner
from spikegpd.detection._threshold_loops import FIXED
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.settings import DetectionSettings, flag

WARM_UP_SECONDS, LOW_LATENCY_WARM_UP_SECONDS = 6.0, 2.0
MAX_STEP_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """Time goes in blocks of 0.25 s, in steps of a few blocks, and in intervals between fits."""

    settings: DetectionSettings
    rate: float
    gains: Array
    band: tuple[float, float] | None
    scanner: Scanner
    layout: Layout
    reach: Reach
    step: int  # samples
    steps_per_interval: int
    intervals_per_window: int
    warm_up_intervals: int
    floor_ratio: float = FLOOR
    #: Whether the fit's rule and the guard have their say; a benchmark turns each off.
    rules: tuple[bool, bool] = (True, True)
    #: Thresholds that do not adapt, as magnitudes by channel and side, and where they came from
    fixed: Array | None = None
    fixed_rule: int = FIXED
    warnings: tuple[str, ...] = ()

    @property
    def history(self) -> int:
        """How many of a stream's latest samples an engine may need."""
        steps = (
            self.warm_up_intervals * self.steps_per_interval + 8 if self.settings.low_latency else 1
        )
        return steps * self.step + 4 * self.scanner.shape.left

    def with_fixed(self, thresholds: Array, rule: int = FIXED) -> "Plan":
        return replace(self, fixed=np.abs(thresholds), fixed_rule=rule, warm_up_intervals=1)

    @cached_property
    def floor_cap(self) -> Array:
        """The stored value beyond which a peak is always looked at, however high the noise."""
        if self.fixed is None:
            return np.full(self.n_channels, np.inf)
        cap: Array = 0.6 * np.fmin(self.fixed.min(axis=1), np.inf) / np.abs(self.gains)
        return cap

    @property
    def n_channels(self) -> int:
        return len(self.gains)


def make_plan(recording: Recording, settings: DetectionSettings) -> Plan:
    rate = recording.sampling_rate
    band = choose_band(settings, rate)
    layout = layout_of(recording, settings)
    scanner = Scanner.of(rate, recording.gains, layout.neighbours, band)
    block_seconds = scanner.shape.block / rate
    blocks = max(round(settings.refit_interval / block_seconds), 1)
    step = 1 if settings.low_latency else min(blocks, MAX_STEP_BLOCKS)
    steps = round(blocks / step)
    interval = steps * step * block_seconds
    window = max(round(settings.window / interval), 1)
    warm_up = LOW_LATENCY_WARM_UP_SECONDS if settings.low_latency else WARM_UP_SECONDS
    said: list[str] = []
    doubt_mixed_units(recording, said)
    if not recording.gains.all():
        raise SpikeGPDError(f"A channel has a gain of 0. Drop it with {flag('channels')}.")
    reach = Reach.at(rate)
    if settings.reference:
        groups = reference_groups(recording, layout, said)
        scanner = replace(scanner, reference=(groups, recording.gains))
        if any(len(group) < ENOUGH_FOR_MEDIAN for group in groups):
            reach = reach._replace(same=reach.own_channel)  # a mirror image has every lobe reversed
    plan = Plan(
        settings=settings,
        rate=rate,
        gains=np.array(recording.gains),
        band=band,
        scanner=scanner,
        layout=layout,
        warnings=tuple(said),
        reach=reach,
        step=step * scanner.shape.block,
        steps_per_interval=steps,
        intervals_per_window=window,
        warm_up_intervals=min(max(round(warm_up / interval), 1), window),
        floor_ratio=min(FLOOR, 0.6 * (settings.mad_factor or np.inf)),
    )
    if settings.thresholds is None:
        return plan
    return plan.with_fixed(given_thresholds(settings, recording, band))
