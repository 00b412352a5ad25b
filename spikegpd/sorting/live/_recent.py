"""A buffer of a stream's latest samples and the detector's findings, read as clean traces."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection import Plan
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
        self.starts: list[int] = []
        self.pieces: list[Array] = []
        self.visible = 0

    def n_samples(self, segment: str | int = 0) -> int:
        return self.visible

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        rows = range(max(bisect_right(self.starts, start) - 1, 0), bisect_right(self.starts, stop))
        kind = np.result_type(np.int8, *{self.pieces[row].dtype for row in rows})
        out = np.zeros((stop - start, self.n_channels), kind)
        for row in rows:
            at = self.starts[row] - start
            piece = self.pieces[row][max(-at, 0) : stop - start - at]
            out[max(at, 0) :][: len(piece)] = piece
        return out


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
        )

    def add_samples(self, samples: Array, start: int) -> None:
        if start > self.position:
            blank = self.traces.blank
            blank[0] = with_gap(blank[0], self.position, start)
        if len(samples):
            self._samples.starts.append(start)
            self._samples.pieces.append(samples.copy())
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
        if (rows := part.masks.reason == ARTIFACT).any():
            table = _joined(dict(self.traces.artifacts), _rows(vars(part.masks), rows))
            self.traces = replace(self.traces, artifacts=_rows(table, table["start"].argsort()))

    def next_sample(self, sample: int) -> int:
        """The first sample, from `sample` on, that lies in no gap."""
        starts, pieces = self._samples.starts, self._samples.pieces
        row = bisect_right(starts, sample)
        if row and sample < starts[row - 1] + len(pieces[row - 1]):
            return sample
        return starts[row] if row < len(starts) else max(sample, self.position)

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
        old = max(bisect_right(self._samples.starts, sample - self._plan.lookback) - 1, 0)
        del self._samples.starts[:old], self._samples.pieces[:old]
        self._spikes = self.detected(sample, self.position)
        self._mains = _rows(self._mains, self._mains["stop"] > sample)
        mains, artifacts, (blank,) = self.traces.mains, self.traces.artifacts, self.traces.blank
        self.traces = replace(
            self.traces,
            blank=[blank[blank["stop"] > sample - self._plan.lookback]],
            mains=_rows(dict(mains), np.isin(mains["start"], self._mains["start"])),
            artifacts=_rows(dict(artifacts), artifacts["stop"] > sample),
        )


def _joined(one: dict[str, Array], other: dict[str, Array]) -> dict[str, Array]:
    return {name: np.concatenate([column, other[name]]) for name, column in one.items()}


def _rows(table: dict[str, Array], rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in table.items()}
