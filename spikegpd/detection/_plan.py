"""The settings for one recording, turned into what the loops need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikegpd._support.types import Array
from spikegpd.calibration import FIXED, FLOOR, Policy, given_thresholds
from spikegpd.detection._envelope import Scales
from spikegpd.detection._stretch import Neighbourhood, Stretches
from spikegpd.errors import SpikeGPDError, logger, warn
from spikegpd.preprocessing import (
    Layout,
    MainsTracker,
    Preprocessor,
    Reference,
    blanked,
    choose_band,
    layout_of,
    numbered,
    warn_of_mixed_units,
    warn_of_small_groups,
)
from spikegpd.readers import Recording
from spikegpd.settings import DetectionSettings, flag

MAX_STEP_BLOCKS = 8
#: The cost of learning which channels share spikes grows as the square of their number.
MAX_UNMAPPED = 512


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
    scales: Scales
    #: The same number for channels in the same unit
    unit_numbers: Array
    step: int  # samples
    floor_ratio: float
    warnings: tuple[str, ...]

    @property
    def history(self) -> int:
        """How many of a stream's latest samples an engine may need."""
        warm_up = self.policy.warm_up_intervals * self.policy.steps_per_interval
        steps = warm_up + 8 if self.settings.low_latency else 1
        return steps * self.step + 4 * self.preprocessor.sizes.left + 2 * self.lookback

    @cached_property
    def lookback(self) -> int:
        """How many samples before its start a step may need."""
        tracker = self.mains_tracker()
        return max(self.preprocessor.sizes.left, tracker.window if tracker else 0)

    def mains_tracker(self) -> MainsTracker | None:
        mains, low_latency = self.settings.mains, self.settings.low_latency
        return (
            None
            if mains == "off"
            else MainsTracker(mains, self.preprocessor, self.rate, self.band, low_latency)
        )

    def with_fixed(self, thresholds: Array, rule: int = FIXED) -> "Plan":
        return replace(self, policy=self.policy.with_fixed(thresholds, rule))

    @cached_property
    def floor_cap(self) -> Array:
        """The stored value beyond which a peak is always looked at, however high the noise."""
        if self.policy.fixed is None:
            return np.full(self.n_channels, np.inf)
        cap: Array = 0.6 * np.fmin(self.policy.fixed.min(axis=1), np.inf) / np.abs(self.gains)
        return cap

    def scale_and_floor(self, scale: Array) -> tuple[Array, Array]:
        """The scale by which to divide peaks, and the stored value from which they count."""
        if self.policy.fixed is None:
            return scale, self.floor_ratio * scale
        floor = np.fmin(self.floor_ratio * scale, self.floor_cap)
        # Too short a stretch has no scale of its own.
        return np.where(np.isnan(scale), self.floor_cap / self.floor_ratio, scale), floor

    @cached_property
    def rivals(self) -> Array:
        """For each channel, a bit for each of its neighbours within its tile, if a map names them."""
        if not self.layout.mapped:
            return np.zeros(self.n_channels, np.int64)
        return np.array(
            [
                sum(1 << d % 8 for d in near.tolist() if d // 8 == c // 8)
                for c, near in enumerate(self.layout.neighbours)
            ]
        )

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        return Neighbourhood.of(self.layout, self.rate)

    @property
    def learns_groups(self) -> bool:
        return not self.layout.mapped and 1 < self.n_channels <= MAX_UNMAPPED

    @property
    def sign(self) -> int:
        """Of the peaks that count, and 0 for both."""
        return {"negative": -1, "both": 0, "positive": 1}[self.settings.polarity]

    @property
    def lead_rows(self) -> int:
        """Rows of the thinned traces that a stretch takes over from the one before it."""
        return 2 * self.scales.reach // self.preprocessor.sizes.stride + 4

    def stretches(self) -> Stretches:
        return Stretches(self.preprocessor.sizes, self.gains, self.sign, self.lead_rows)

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
    if not layout.mapped and recording.n_channels > MAX_UNMAPPED:
        logger.info(
            f"Over {MAX_UNMAPPED} channels without a map are taken as independent, so a spike on "
            f"several counts once in each. Give {flag('groups')} or {flag('positions')}."
        )
    said: list[str] = []
    warn_of_mixed_units(recording, said)
    for bypass in ("mad_factor", "thresholds"):
        if settings.false_discovery_rate and getattr(settings, bypass) is not None:
            warn(
                f"The false_discovery_rate has no effect, as {flag(bypass)} sets the thresholds in "
                "place of the fit. Give only one of the two.",
                said,
            )
    if not recording.gains.all():
        raise SpikeGPDError(f"A channel has a gain of 0. Drop it with {flag('channels')}.")
    reference = None
    if settings.reference:
        warn_of_small_groups(recording, layout.groups, said)
        reference = Reference.of(recording, layout.groups)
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
        scales=Scales.of(rate, band),
        unit_numbers=numbered(recording.channel_units),
        step=step * preprocessor.sizes.block,
        floor_ratio=min(FLOOR, 0.6 * (settings.mad_factor or np.inf)),
        warnings=tuple(said),
    )
    if settings.thresholds is None:
        return plan
    return plan.with_fixed(given_thresholds(settings, recording, band))
