"""The settings for one recording, turned into what each stage needs."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikegpd._support.types import Float64s, Int64s, Records
from spikegpd._support.workers import available_cores
from spikegpd.calibration import CALIBRATION, FIXED, Policy, given_thresholds
from spikegpd.detection._parameters import STREAM
from spikegpd.detection.band import BandSource
from spikegpd.detection.channel_links import LINKS, LinkLearner
from spikegpd.detection.events import EventFinder, FarTiles, FilterSpans
from spikegpd.detection.peaks import PEAKS, Listing, NeighbourTiles, PeakIndexer, rival_lanes
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.preprocessing import (
    ArtifactLog,
    BlockSizes,
    Layout,
    MainsTracker,
    Preprocessor,
    Reference,
    blanked,
    given_or_usual_band,
    layout_of,
    n_tiles_of,
    numbered,
    warn_of_mixed_units,
    warn_of_small_groups,
)
from spikegpd.readers import Recording
from spikegpd.results import Spikes, Thresholds, load
from spikegpd.settings import DetectionSettings, flag


@dataclass(frozen=True, eq=False)
class Plan:
    """Time goes in blocks of 0.25 s, in steps of a few blocks, and in intervals between fits."""

    settings: DetectionSettings
    #: In Hz
    rate: float
    band: tuple[float, float] | None
    #: None while the recording has yet to choose the band
    band_source: BandSource | None
    #: By channel: the factor from a stored value to the channel's unit
    gains: Float64s
    #: By channel: the same number for channels in the same unit, such as µV
    unit_numbers: Int64s
    preprocessor: Preprocessor
    #: For each segment, records of BLANK
    blank: list[Records]
    layout: Layout
    policy: Policy
    spans: FilterSpans
    #: In samples
    step: int
    #: The height from which peaks count
    floor_sd: float
    warnings: tuple[str, ...]
    #: What is subtracted at the stimuli, once that has been learnt
    artifacts: ArtifactLog

    @property
    def band_samples(self) -> int:
        """The band is chosen on this many samples, which the first thresholds wait for anyway."""
        return self.policy.warm_up_steps * self.step

    def with_band(self, band: tuple[float, float], source: BandSource) -> "Plan":
        if band == self.band:
            return replace(self, band_source=source)
        preprocessor = Preprocessor.design(self.rate, self.gains, band, self.preprocessor.reference)
        spans = FilterSpans.of(self.rate, band)
        return replace(self, band=band, band_source=source, preprocessor=preprocessor, spans=spans)

    @property
    def n_channels(self) -> int:
        return len(self.gains)

    @property
    def n_tiles(self) -> int:
        return n_tiles_of(len(self.gains))

    @property
    def n_threads(self) -> int:
        return self.settings.threads or available_cores()

    @property
    def sizes(self) -> BlockSizes:
        return self.preprocessor.sizes

    @property
    def polarity(self) -> int:
        """The sign of the peaks that count, or 0 for both."""
        return {"negative": -1, "both": 0, "positive": 1}[self.settings.polarity]

    @property
    def learns_links(self) -> bool:
        return not self.layout.mapped and 1 < self.n_channels <= LINKS.max_channels

    @property
    def lead_rows(self) -> int:
        """The decimated rows that a step takes over from the one before it."""
        return 2 * self.spans.reach // self.sizes.stride + 4

    @cached_property
    def lookback(self) -> int:
        """How many samples before its start a step may need."""
        tracker = self.mains_tracker()
        return max(self.sizes.margin_before, tracker.window if tracker else 0)

    @property
    def history(self) -> int:
        """How many of a stream's latest samples an engine may need."""
        warm_up = self.policy.warm_up_intervals * self.policy.steps_per_interval
        steps = warm_up + STREAM.max_steps_behind if self.settings.low_latency else 1
        return steps * self.step + 4 * self.sizes.margin_before + 2 * self.lookback

    def with_fixed(self, thresholds: Float64s, rule: int = FIXED) -> "Plan":
        return replace(self, policy=self.policy.with_fixed(thresholds, rule))

    @cached_property
    def listing(self) -> Listing:
        """With fixed thresholds, peaks near them are listed however high the noise."""
        max_floor = np.full(self.n_channels, np.inf)
        if self.policy.fixed is not None:
            lower_side = np.fmin(self.policy.fixed.min(axis=1), np.inf)
            max_floor = PEAKS.max_floor_to_threshold_ratio * lower_side / np.abs(self.gains)
        floor_sd = PEAKS.listing_floor_fraction * self.floor_sd
        return Listing(floor_sd, max_floor, rival_lanes(self.layout), np.sign(self.gains))

    def noise_and_floor(self, noise: Float64s) -> tuple[Float64s, Float64s]:
        """The level by which to divide peaks, and the value from which they count, in stored units."""
        if self.policy.fixed is None:
            return noise, self.floor_sd * noise
        max_floor = self.listing.max_floor
        floor = np.fmin(self.floor_sd * noise, max_floor)
        # Too short a stretch has no noise level of its own.
        return np.where(np.isnan(noise), max_floor / self.floor_sd, noise), floor

    def mains_tracker(self) -> MainsTracker | None:
        mains, low_latency = self.settings.mains, self.settings.low_latency
        if mains == "off":
            return None
        return MainsTracker(
            mains, self.preprocessor, self.rate, self.band, low_latency, self.n_threads
        )

    def peak_indexer(self) -> PeakIndexer:
        return PeakIndexer(self.sizes, self.gains, self.polarity, self.lead_rows)

    @cached_property
    def _neighbour_tiles(self) -> NeighbourTiles:
        return NeighbourTiles.of(self.layout, self.rate)

    @cached_property
    def far_tiles(self) -> FarTiles | None:
        return FarTiles.of(self.layout, self._neighbour_tiles)

    def event_finder(self) -> EventFinder:
        return EventFinder(
            self._neighbour_tiles,
            self.spans,
            self.gains,
            stride=self.sizes.stride,
            step_s=self.step / self.rate,
            polarity=self.polarity,
            favours_usual_sign=not self.policy.absolute,
            far=self.far_tiles,
        )

    def link_learner(self) -> LinkLearner:
        return LinkLearner(self.n_channels, self.sizes.stride / self.rate, self.step / self.rate)


def make_plan(
    recording: Recording, settings: DetectionSettings, earlier: Spikes | None = None
) -> Plan:
    """`earlier` is a result with whose spikes or units this run must agree. No sample is read."""
    rate, given = recording.sampling_rate, settings.thresholds
    given = load(given) if isinstance(given, str | os.PathLike) else given
    earlier = given if earlier is None and isinstance(given, Spikes) else earlier
    band, band_source = _band(settings, rate, given if earlier is None else earlier)
    if earlier is not None:
        settings = _without_new_subtractions(settings, earlier)
    layout = layout_of(recording, settings)
    said = _check(recording, settings, layout)
    reference = Reference.of(recording, layout.groups) if settings.reference else None
    preprocessor = Preprocessor.design(rate, recording.gains, band, reference)
    block_s = preprocessor.sizes.block / rate
    interval_blocks = max(round(settings.refit_interval / block_s), 1)
    step_blocks = 1 if settings.low_latency else min(interval_blocks, STREAM.max_step_blocks)
    interval_steps = round(interval_blocks / step_blocks)
    under_mad = PEAKS.max_floor_to_threshold_ratio * (settings.mad_factor or np.inf)
    plan = Plan(
        settings=settings,
        rate=rate,
        band=band,
        band_source=band_source,
        gains=np.array(recording.gains),
        unit_numbers=numbered(recording.channel_units),
        preprocessor=preprocessor,
        blank=blanked(recording, settings.blank),
        layout=layout,
        policy=Policy.moving(settings, interval_steps, interval_steps * step_blocks * block_s),
        spans=FilterSpans.of(rate, band),
        step=step_blocks * preprocessor.sizes.block,
        floor_sd=min(CALIBRATION.floor_sd, under_mad),
        warnings=tuple(said),
        artifacts=ArtifactLog(rate),
    )
    if settings.thresholds is None:
        return plan
    return plan.with_fixed(given_thresholds(given, settings, recording, band))


def _band(
    settings: DetectionSettings, rate_hz: float, earlier: object
) -> tuple[tuple[float, float] | None, BandSource | None]:
    """The band and its source. `earlier` is a result or thresholds, whose amplitudes need their band."""
    if settings.band != "auto":
        return given_or_usual_band(settings, rate_hz), BandSource("given", "that was asked for")
    if isinstance(earlier, Spikes | Thresholds):
        then = (
            earlier.settings if isinstance(earlier, Spikes) else vars(earlier).get("_settings", {})
        )
        # Thresholds alone have always had the usual band, unless their recording chose another.
        if isinstance(earlier, Spikes) or then.get("band_origin", "given") != "given":
            asked = settings.model_copy(update={"band": then.get("band") and tuple(then["band"])})
            source = BandSource("inherited", "the earlier result has it")
            return given_or_usual_band(asked, rate_hz), source
    usual = given_or_usual_band(settings, rate_hz)
    if earlier is None:
        return usual, None
    return usual, BandSource("inherited", "the thresholds were given as numbers")


def _without_new_subtractions(settings: DetectionSettings, earlier: Spikes) -> DetectionSettings:
    """Unless it is asked for, nothing is subtracted that was not from the earlier recording."""
    unasked = {"shared_noise", "stimulus_artifacts"} - settings.model_fields_set
    return settings.model_copy(
        update={key: "off" for key in unasked if not len(getattr(earlier, key))}
    )


def _check(recording: Recording, settings: DetectionSettings, layout: Layout) -> list[str]:
    """Refuse what cannot work, and warn of what is likely not meant. Return the warnings."""
    said: list[str] = []
    if not layout.mapped and recording.n_channels > LINKS.max_channels:
        warn(
            f"There is no map of the {recording.n_channels} channels, and groups are learnt only for "
            f"up to {LINKS.max_channels}. So a spike on several channels counts once on each. Give "
            f"{flag('probe')}, {flag('positions')} or {flag('groups')}.",
            said,
        )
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
    if settings.reference:
        warn_of_small_groups(recording, layout.groups, said)
    return said
