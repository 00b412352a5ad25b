"""The settings for one recording, turned into what the loops need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikegpd._types import Array
from spikegpd.calibration import FIXED, FLOOR, Policy, given_thresholds
from spikegpd.detection._peaks import Reach
from spikegpd.errors import SpikeGPDError
from spikegpd.preprocessing import (
    ENOUGH_FOR_MEDIAN,
    Layout,
    Preprocessor,
    blanked,
    choose_band,
    layout_of,
    reference_groups,
    warn_of_mixed_units,
    warn_of_small_groups,
)
from spikegpd.readers import Recording
from spikegpd.settings import DetectionSettings, flag

MAX_STEP_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """Time goes in blocks of 0.25 s, in steps of a few blocks, and in intervals between fits."""

    settings: DetectionSettings
    rate: float
    gains: Array
    band: tuple[float, float] | None
    preprocessor: Preprocessor
    #: For each segment, rows of start, stop and reason
    blank: list[Array]
    layout: Layout
    policy: Policy
    reach: Reach
    step: int  # samples
    floor_ratio: float
    warnings: tuple[str, ...]

    @property
    def history(self) -> int:
        """How many of a stream's latest samples an engine may need."""
        warm_up = self.policy.warm_up_intervals * self.policy.steps_per_interval
        steps = warm_up + 8 if self.settings.low_latency else 1
        return steps * self.step + 4 * self.preprocessor.sizes.left

    def with_fixed(self, thresholds: Array, rule: int = FIXED) -> "Plan":
        return replace(self, policy=self.policy.with_fixed(thresholds, rule))

    @cached_property
    def floor_cap(self) -> Array:
        """The stored value beyond which a peak is always looked at, however high the noise."""
        if self.policy.fixed is None:
            return np.full(self.n_channels, np.inf)
        cap: Array = 0.6 * np.fmin(self.policy.fixed.min(axis=1), np.inf) / np.abs(self.gains)
        return cap

    @cached_property
    def rivals(self) -> Array:
        """For each channel, a bit for each of its neighbours within its tile."""
        return np.array(
            [
                sum(1 << d % 8 for d in near.tolist() if d // 8 == c // 8)
                for c, near in enumerate(self.layout.neighbours)
            ]
        )

    @cached_property
    def signs(self) -> Array:
        return np.asarray(np.sign(self.gains))

    @property
    def n_channels(self) -> int:
        return len(self.gains)

    @property
    def n_tiles(self) -> int:
        return self.preprocessor.n_tiles


def make_plan(recording: Recording, settings: DetectionSettings) -> Plan:
    rate = recording.sampling_rate
    band = choose_band(settings, rate)
    layout = layout_of(recording, settings)
    said: list[str] = []
    warn_of_mixed_units(recording, said)
    if not recording.gains.all():
        raise SpikeGPDError(f"A channel has a gain of 0. Drop it with {flag('channels')}.")
    reach = Reach.at(rate)
    reference = None
    if settings.reference:
        warn_of_small_groups(recording, layout.groups, said)
        reference = reference_groups(recording, layout.groups)
        if any(len(group) < ENOUGH_FOR_MEDIAN for group in reference):
            reach = reach._replace(same=reach.own_channel)  # a mirror image has every lobe reversed
    preprocessor = Preprocessor.design(rate, recording.gains, band, reference)
    block_seconds = preprocessor.sizes.block / rate
    blocks = max(round(settings.refit_interval / block_seconds), 1)
    step = 1 if settings.low_latency else min(blocks, MAX_STEP_BLOCKS)
    steps = round(blocks / step)
    plan = Plan(
        settings=settings,
        rate=rate,
        gains=np.array(recording.gains),
        band=band,
        preprocessor=preprocessor,
        blank=blanked(recording, settings.blank),
        layout=layout,
        policy=Policy.moving(settings, steps, steps * step * block_seconds),
        reach=reach,
        step=step * preprocessor.sizes.block,
        floor_ratio=min(FLOOR, 0.6 * (settings.mad_factor or np.inf)),
        warnings=tuple(said),
    )
    if settings.thresholds is None:
        return plan
    return plan.with_fixed(given_thresholds(settings, recording, band))
