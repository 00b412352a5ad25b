"""A stream whose spikes are labelled with the units of an earlier result."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._types import Array
from spikegpd.detection import Stream, load_loops
from spikegpd.errors import SpikeGPDError, some
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, concatenate
from spikegpd.settings import DetectionSettings
from spikegpd.sorting._assemble import detected_fields, with_waveforms
from spikegpd.sorting.live._follower import Follower
from spikegpd.sorting.live._recent import Recent
from spikegpd.sorting.matching import Labelled, joined, unlabelled
from spikegpd.sorting.model import (
    FEATURE_CHANNELS,
    MODEL,
    Chunk,
    Detected,
    Excerpt,
    SavedUnits,
    basis_of,
    feature_channels,
    measure_frame,
    sorting_band,
    thinning,
    to_arrays,
)
from spikegpd.sorting.quality import reassessed

#: At low latency a chunk lasts the first of these seconds, and sees the second beyond its end.
TICK_SECONDS = 0.004
LOOK_AHEAD_SECONDS = 0.008
#: Otherwise it sees this far, which is beyond any template and the filter's reach.
FAR_AHEAD_SECONDS = 0.25
#: The detector's spikes that a chunk needs lie within these seconds of it.
DETECTED_SECONDS = 0.003
#: Noise that differs by this factor from that of the units' recording means another gain.
OTHER_GAIN = 1.7
JOINED_PARTS = 1000


def inherited(earlier: Sorting, settings: DetectionSettings) -> DetectionSettings:
    """Those of the earlier settings that shape a spike, in place of any that are left alone."""
    then, names = earlier.settings, np.array(earlier.channel_names)
    known: dict[str, Any] = {
        key: then.get(key) for key in ("reference", "radius", "polarity", "mains")
    }
    if earlier.channel_links is None:
        groups = earlier.channel_groups
        known["groups"] = [names[groups == number].tolist() for number in np.unique(groups)]
    if earlier.positions is not None:
        known["positions"] = earlier.positions.tolist()
    known = {key: value for key, value in known.items() if value is not None}
    if then.get("band") == then.get("sorting_band"):  # else it was chosen, and is again
        known["band"] = then.get("band") and tuple(then["band"])
    defaults = DetectionSettings()
    left_alone = [key for key in known if getattr(settings, key) == getattr(defaults, key)]
    return settings.model_copy(update={key: known[key] for key in left_alone})


class SortedStream:
    """As the detector's `Stream`. Chunks lie on a grid, so the way samples arrive changes nothing."""

    def __init__(
        self,
        source: Recording,
        settings: DetectionSettings,
        earlier: Sorting,
        *,
        judge: bool = True,
    ) -> None:
        """With `judge`, the last part has the quality of the whole stream."""
        if source.channel_names != earlier.channel_names:
            raise SpikeGPDError(
                f"The units are from the channels {some(earlier.channel_names)}, and the stream has "
                f"{some(source.channel_names)}. Choose the same channels, in the same order."
            )
        settings = inherited(earlier, settings)
        self._detector = Stream.live(source, settings.model_copy(update={"waveforms": False}))
        self._plan = plan = self._detector.plan
        self._saved = SavedUnits(earlier, source, plan)
        self._waveforms = settings.waveforms
        band = sorting_band(plan)
        self._used = {
            "units": "given",
            "sorting_band": band and list(band),
            "waveforms": self._waveforms,
        }
        self._recent = Recent(plan, self._detector.header, band)
        self._step = thinning(band, plan.rate)
        quick = settings.low_latency
        self._size = self._samples(TICK_SECONDS if quick else MODEL.chunk_s)
        self._ahead = self._samples(LOOK_AHEAD_SECONDS if quick else FAR_AHEAD_SECONDS)
        #: Where the next chunk starts, and where templates, noise and old samples were last seen to
        self._cursor = self._updated = self._measured = self._forgotten = 0
        self._followers: list[Follower] | None = None
        self._noise: list[float | None] = []
        self._refusal: SpikeGPDError | None = None
        self._gain_checked = False
        self._channel_groups = self._saved.channel_groups(np.ones(plan.n_channels, bool))
        self._basis = basis_of(earlier)
        self._feature_channels = earlier.feature_channels
        if self._feature_channels is None:
            self._feature_channels = np.full((plan.n_channels, FEATURE_CHANNELS), -1)
        self._nothing = unlabelled(Detected.of(self._detector.header))
        self._history: list[Sorting] | None = [] if judge else None
        if quick:  # compile or load the loops now, and not while samples wait
            load_loops()
            for group in filter(None, map(self._saved.group, self._channel_groups)):
                Follower(group, self._basis, earlier.quality.single).rehearse()
        self.header = self._result(self._detector.header, [])

    @property
    def calibrated(self) -> bool:
        return self._detector.calibrated

    @property
    def settled(self) -> float:
        """The sample before which all spikes have been put out."""
        return self._cursor

    def push(self, chunk: ArrayLike, start_sample: int | None = None) -> Sorting:
        samples, start = self._detector.checked(chunk, start_sample)
        # At low latency the detector must know no more at a tick than it would have then.
        size = self._size if self._plan.settings.low_latency else max(len(samples), 1)
        edges = [0, *range(-start % size or size, len(samples), size), len(samples)]
        parts, found = [], []
        for first, last in pairwise(edges):
            self._recent.add_samples(samples[first:last], start + first)
            parts.append(self._detector.push(samples[first:last], start + first))
            found += self._advance(parts[-1], end=False)
        return self._settled(concatenate(parts) if len(parts) > 1 else parts[0], found)

    def flush(self) -> Sorting:
        part = self._detector.flush()
        result = self._settled(part, self._advance(part, end=True), last=True)
        if self._followers:
            arrays = to_arrays([follower.group for follower in self._followers])
            result = replace(result, model=arrays | {"gains": self._plan.gains})
        if self._history is None:
            return result
        whole = replace(concatenate(self._history), model=result.model)
        return replace(result, quality=reassessed(whole).quality)

    def _samples(self, seconds: float) -> int:
        return self._step * max(round(seconds * self._plan.rate / self._step), 1)

    def _advance(self, part: Spikes, *, end: bool) -> list[Labelled]:
        """Sort each chunk that the samples and the detector allow."""
        self._check_gain(part)
        recent, found = self._recent, []
        recent.add_findings(part)
        quick = self._plan.settings.low_latency
        if quick and not end and recent.position % self._size:
            return []
        while (first := recent.next_sample(self._cursor)) < recent.position:
            start = first - first % self._size
            stop = start + self._size
            needed = stop + (self._samples(DETECTED_SECONDS) if quick else self._ahead)
            if self._followers is None:  # it may need a whole chunk's noise
                needed = max(needed, first + self._samples(MODEL.chunk_s))
            if not end and (
                self._detector.settled < needed or recent.position < stop + self._ahead
            ):
                break
            if self._followers is None:
                self._followers = self._start(first)
            found += self._sort(Chunk(0, start, min(stop, recent.position)))
            self._cursor = stop
        return found

    def _check_gain(self, part: Spikes) -> None:
        """On the first window that has a noise level."""
        for noise in () if self._gain_checked else part.thresholds.noise:
            if np.isfinite(ratio := self._saved.noise_ratio(noise[None])):
                self._gain_checked = True
                if max(ratio, 1 / ratio) > OTHER_GAIN:
                    self._refusal = SpikeGPDError(
                        f"The noise is {ratio:.2g} times that of the units' recording, so the gain is "
                        "not the same and the units would not fit. Give the gain that undoes this."
                    )
                break
        if self._refusal:
            raise self._refusal

    def _start(self, first: int) -> list[Follower]:
        """A result of format 1 has no whitener, which is then fitted on the stream's start."""
        plan, recent, followers = self._plan, self._recent, []
        for channels in self._channel_groups:
            if (group := self._saved.group(channels)) is None:
                last = first + self._samples(MODEL.chunk_s)
                filtered = recent.read(first, last, last)[channels]
                excerpt = Excerpt.of(
                    filtered, first, recent.detected(first, last).on(channels), self._step
                )
                frame = measure_frame([excerpt], channels, plan.layout, plan.rate, self._step)
                group = self._saved.from_means(frame)
            followers.append(Follower(group, self._basis, self._saved.earlier.quality.single))
        self._noise = [None] * len(followers)
        self._feature_channels = feature_channels(
            [f.group.frame for f in followers], plan.n_channels
        )
        return followers

    def _sort(self, chunk: Chunk) -> list[Labelled]:
        recent, followers = self._recent, self._followers or []
        if self._plan.settings.low_latency and chunk.start >= self._measured:
            self._measure_noise(chunk.start)
        margin = max((follower.group.frame.margin for follower in followers), default=0)
        first = chunk.start - margin
        filtered = recent.read(first, chunk.stop + margin, chunk.stop + self._ahead)
        detected = recent.detected(first, chunk.stop + self._samples(DETECTED_SECONDS))
        found = []
        for follower, noise in zip(followers, self._noise, strict=True):
            frame = follower.group.frame
            own = detected.on(frame.channels)
            found.append(
                follower.label(frame.whiten(chunk, first, filtered[frame.channels], own, noise))
            )
        others = unlabelled(recent.detected(chunk.start, chunk.stop))
        if len(others.unit):
            sorted_channels = np.concatenate([[], *self._channel_groups])
            found.append(others.where(~np.isin(others.channel, sorted_channels)))
        if chunk.stop >= self._updated + self._samples(MODEL.chunk_s):
            self._updated = chunk.stop
            for follower in followers:
                follower.update()
        return [labelled for labelled in found if labelled is not None]

    def _measure_noise(self, start: int) -> None:
        """On the latest block, as a tick is too short to measure it."""
        size = self._samples(MODEL.noise_block_s)
        self._measured = start + size
        first = self._recent.next_sample(max(start - size, 0))
        filtered = np.nan_to_num(self._recent.read(first, first + size, first + size))
        for k, follower in enumerate(self._followers or []):
            frame = follower.group.frame
            white = frame.whitener(filtered[frame.channels, :: frame.step])
            self._noise[k] = float(frame.noise_along(white)[0])

    def _settled(self, part: Spikes, found: list[Labelled], *, last: bool = False) -> Sorting:
        result = self._result(part, found)
        if self._forgotten < self._updated:
            self._forgotten = self._updated
            self._recent.forget(self._cursor)
        if self._history is not None and (
            last or len(result) or len(part.masks) or len(part.thresholds)
        ):
            self._history.append(replace(result, waveforms=None, features=None))
            if len(self._history) % JOINED_PARTS == 0:  # a part costs far more than its spikes
                self._history[:] = [concatenate(self._history)]
        return result

    def _result(self, part: Spikes, found: list[Labelled]) -> Sorting:
        earlier, spikes = self._saved.earlier, self._nothing
        if found:
            spikes = joined(found)
            spikes = spikes.where(np.lexsort((spikes.unit, spikes.sample_index)))
        segment: Array = np.zeros(len(spikes.unit), np.int32)
        values = detected_fields(part) | spikes._asdict()
        values.update(segment=segment, settings=part.settings | self._used)
        result = Sorting(
            **values,
            quality=earlier.quality,
            local_templates=earlier.local_templates,
            template_channels=earlier.template_channels,
            feature_channels=self._feature_channels,
            feature_basis=self._basis,
            model=earlier.model,
        )
        if not self._waveforms:
            return result
        traces = self._recent.visible_traces().in_band(self._plan.band)
        return with_waveforms(result, traces, self._plan)
