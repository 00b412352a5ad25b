"""A buffer of a stream's latest samples and the detector's findings, read as clean traces."""

from dataclasses import replace

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection import STREAM, HeldSamples, Plan
from spikegpd.preprocessing import ARTIFACT, Traces, with_gap
from spikegpd.readers import Recording
from spikegpd.results import Spikes
from spikegpd.sorting.model import Detected

#: The latest fit of the mains is extrapolated for this many seconds, until the next is made.
MAINS_EXTRAPOLATION_S = 2.0


class _Samples(Recording):
    """The pushed samples as a recording that ends at the sample `visible`. Gaps read as 0."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(
            sampling_rate=plan.rate,
            n_channels=plan.n_channels,
            segment_lengths=[0],
            gains=plan.gains,
        )
        self.held = HeldSamples(plan.n_channels)
        self.visible = 0

    def n_samples(self, segment: str | int = 0) -> int:
        return self.visible

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self.held.read(start, stop)


class Recent:
    def __init__(self, plan: Plan, header: Spikes, band: tuple[float, float] | None) -> None:
        self._plan = plan
        self._samples = _Samples(plan)
        #: The sample after the last that has arrived
        self.position = 0
        self._mains = dict(vars(header.mains))
        self._spikes = Detected.of(header)
        self.traces = Traces(
            self._samples,
            band,
            plan.preprocessor.reference,
            [plan.blank[0]],
            slice(None),
            self._mains,
            vars(header.masks),
            vars(header.shared_noise),
            plan.artifacts,
        )

    def add_samples(self, samples: Array, start: int) -> None:
        if start > self.position:
            blank = self.traces.blank
            blank[0] = with_gap(blank[0], self.position, start)
        self._samples.held.add(samples, start)
        self.position = start + len(samples)

    def add_findings(self, part: Spikes) -> None:
        if len(part):
            new = Detected.of(part)
            self._spikes = Detected(*map(np.concatenate, zip(self._spikes, new, strict=True)))
        if len(part.mains):
            self._mains = _joined(self._mains, vars(part.mains))
            stops = self._mains["stop"].copy()
            stops[-1] += self._plan.settings.low_latency * round(
                MAINS_EXTRAPOLATION_S * self._plan.rate
            )
            self.traces = replace(self.traces, mains=self._mains | {"stop": stops})
        if len(part.shared_noise):
            self._add_shared_noise(dict(vars(part.shared_noise)))
        if (rows := part.masks.reason == ARTIFACT).any():
            table = _joined(dict(self.traces.artifacts), _rows(vars(part.masks), rows))
            self.traces = replace(self.traces, artifacts=_rows(table, table["start"].argsort()))

    def _add_shared_noise(self, new: dict[str, Array]) -> None:
        table = _joined(dict(self.traces.shared_noise), new)
        if self._plan.settings.low_latency:  # each step's patterns hold until the next are found
            starts = np.unique(table["start"])
            following = np.r_[starts[1:], np.inf][starts.searchsorted(table["start"])]
            latest = table["start"] + round(STREAM.shared_noise_memory_s * self._plan.rate)
            table["stop"] = np.minimum(following, latest).astype(np.int64)
        self.traces = replace(self.traces, shared_noise=table)

    def next_sample(self, sample: int) -> int:
        """The first sample, from `sample` on, that lies in no gap."""
        found = self._samples.held.next_sample(sample)
        return max(sample, self.position) if found is None else found

    def read(self, first: int, last: int, visible: int) -> Array:
        """Filtered channels x samples, with NaN where masked or unknown.

        Only the samples before `visible` are used.
        """
        self._samples.visible = visible = min(visible, self.position)
        start, stop = max(first, 0), min(last, visible)
        filtered = np.full((self._plan.n_channels, last - first), np.nan, np.float32)
        filtered[:, start - first : stop - first] = self.traces.read(start, stop, 0).T
        return filtered

    def visible_traces(self) -> Traces:
        """The traces of all the samples that have arrived."""
        self._samples.visible = self.position
        return self.traces

    def detected(self, first: int, last: int) -> Detected:
        rows = slice(*self._spikes.sample.searchsorted([first, last]))
        return Detected(*(column[rows] for column in self._spikes))

    def forget(self, sample: int) -> None:
        """Drop what the traces from this sample on do not need."""
        sample -= round(MAINS_EXTRAPOLATION_S * self._plan.rate) + self._plan.step
        self._samples.held.forget(sample - self._plan.lookback)
        self._spikes = self.detected(sample, self.position)
        self._mains = _rows(self._mains, self._mains["stop"] > sample)
        mains, artifacts, (blank,) = self.traces.mains, self.traces.artifacts, self.traces.blank
        shared = dict(self.traces.shared_noise)
        self.traces = replace(
            self.traces,
            blank=[blank[blank["stop"] > sample - self._plan.lookback]],
            mains=_rows(dict(mains), np.isin(mains["start"], self._mains["start"])),
            artifacts=_rows(dict(artifacts), artifacts["stop"] > sample),
            shared_noise=_rows(shared, shared["stop"] > sample),
        )


def _joined(one: dict[str, Array], other: dict[str, Array]) -> dict[str, Array]:
    return {name: np.concatenate([column, other[name]]) for name, column in one.items()}


def _rows(table: dict[str, Array], rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in table.items()}
