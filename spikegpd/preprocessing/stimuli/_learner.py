"""Going through a recording's edges in order, as its samples come."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from spikegpd._support.types import Array, Float32s, Records
from spikegpd.preprocessing._blanking import blank_within
from spikegpd.preprocessing._blocks import loadable
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains import MainsTracker, fit_mains, without_mains
from spikegpd.preprocessing.stimuli._alignment import size_and_shift, slopes_of
from spikegpd.preprocessing.stimuli._edges import Edge
from spikegpd.preprocessing.stimuli._log import ArtifactLog
from spikegpd.preprocessing.stimuli._parameters import STIMULI
from spikegpd.preprocessing.stimuli._shape import ShapeFitter
from spikegpd.preprocessing.stimuli._subtraction import Occurrence, Shape

#: Gives a segment's stored samples from one up to another, and its records of BLANK. It gives fewer
#: samples, the last ones, if the first are lost, and none if the last has not come.
ReadWindow = Callable[[int, int, int], tuple[Array, Records]]


@dataclass
class _Kind:
    """What is known of the edges of one kind."""

    #: Those whose signal has not been looked at yet
    waiting: deque[Edge]
    snippets: list[Float32s] = field(default_factory=list)
    shape: Shape | None = None
    #: Whether the first edges gain by waiting for more
    is_promising: bool = True
    #: After a whole batch of snippets, the segment and sample from which the next is gathered
    resting_until: tuple[int, int] | None = None


class ArtifactLearner:
    """Decides what to subtract at each edge. A file and a stream give the same `log`.

    `new_tracker` follows the mains in a segment, which may keep step with the stimuli. With
    `is_causal` an edge gets only what was learnt before it, and so never waits.
    """

    def __init__(
        self,
        edges: list[Edge],
        preprocessor: Preprocessor,
        rate_hz: float,
        new_tracker: Callable[[], MainsTracker | None],
        *,
        is_causal: bool,
    ) -> None:
        self.log = ArtifactLog(rate_hz)
        #: The sample before which all edges of its segment are decided
        self.decided: float = edges[0].start if edges else math.inf
        self._edges = edges
        self._preprocessor = replace(preprocessor, reference=None)
        self._rate_hz = rate_hz
        self._fitter = ShapeFitter(self._preprocessor, rate_hz)
        self._new_tracker = new_tracker
        self._tracker: tuple[int, MainsTracker | None] = (-1, None)
        self._has_mains = False
        self._is_causal = is_causal
        self._max_wait = 0 if is_causal else round(STIMULI.max_wait_s * rate_hz)
        self._n_shapes = 0
        self._read: ReadWindow
        self._work = self._decide_all()
        #: The sample up to which the work needs the signal next
        self._needed: float = 0

    def advance(self, read: ReadWindow, available: float, until: float = 0) -> None:
        """Do what the samples before `available` allow, and decide the edges before `until` anyway."""
        self._read = read
        while self._needed < math.inf and (self._needed <= available or self.decided < until):
            self._needed = next(self._work, math.inf)

    def _decide_all(self) -> Iterator[int]:
        """Yield the sample up to which the signal is needed, each time before reading it."""
        kinds = {kind: _Kind(deque()) for kind in {edge.kind for edge in self._edges}}
        for edge in self._edges:
            kinds[edge.kind].waiting.append(edge)
        for edge, following in zip(self._edges, [*self._edges[1:], None], strict=False):
            kind = kinds[edge.kind]
            while not self._is_causal and kind.waiting and self._is_wanted(kind, edge):
                yield from self._gather(kind)
            if kind.shape is not None and not self._is_causal:
                yield edge.stop
            if kind.shape is not None and (found := self._occurrence(edge, kind.shape)):
                self.log.occurrences.append(found)
            self.decided = following.start if following else math.inf
            if self._is_causal:
                yield from self._gather(kind)

    def _is_wanted(self, kind: _Kind, edge: Edge) -> bool:
        """Whether to look at a kind's next edge before this one is decided."""
        upcoming = kind.waiting[0]
        if upcoming <= edge:
            return True
        is_near = upcoming.segment > edge.segment or upcoming.start - edge.start <= self._max_wait
        return kind.is_promising and is_near

    def _gather(self, kind: _Kind) -> Iterator[int]:
        """Take the signal at a kind's next edge, and learn from it whenever the snippets have doubled."""
        edge = kind.waiting.popleft()
        if kind.resting_until and (edge.segment, edge.start) < kind.resting_until:
            return
        yield edge.stop
        if (snippet := self._snippet_without_mains(edge)) is None:
            return
        kind.snippets.append(snippet)
        count, is_first_batch = len(kind.snippets), kind.resting_until is None
        if is_first_batch and count == STIMULI.min_edges // 2:
            kind.is_promising = self._fitter.may_repeat(kind.snippets)
        # Of many tries, one would find a neuron's few answers alike by chance. So later ones need more.
        fewest = STIMULI.min_edges * (1 if is_first_batch else 2)
        is_due = count >= fewest and (count.bit_count() == 1 or not kind.waiting)
        if is_due and (is_first_batch or kind.shape is None or count == STIMULI.max_edges):
            self._learn(kind, is_first_batch)
            kind.is_promising = is_first_batch and kind.shape is not None
        if count == STIMULI.max_edges:
            kind.resting_until = edge.segment, edge.start + round(STIMULI.renewal_s * self._rate_hz)
            kind.snippets, kind.is_promising = [], False

    def _learn(self, kind: _Kind, is_first_batch: bool) -> None:
        old, new = kind.shape, self._fitter.shape(kind.snippets, self._n_shapes)
        if old and new and not is_first_batch:
            noise = self._fitter.noise(kind.snippets)
            before, now = np.zeros((2, len(new.waveform), len(noise)), np.float32)
            before[:, old.channels], now[:, new.channels] = old.waveform, new.waveform
            if not (
                np.abs(self._fitter.in_band(now - before)) > STIMULI.min_change_sd * noise
            ).any():
                return
        kind.shape, self._n_shapes = new, self._n_shapes + 1

    def _occurrence(self, edge: Edge, shape: Shape) -> Occurrence | None:
        if self._is_causal:
            return Occurrence(edge.segment, edge.start, edge.stop, shape, 1.0, 0.0)
        if (snippet := self._snippet(edge)) is None:
            return None
        top = np.argsort(-shape.sizes, kind="stable")[: STIMULI.n_fitted_channels]
        own, usual = snippet[:, shape.channels[top]], shape.waveform[: len(snippet), top]
        weights = np.zeros(shape.waveform[:, top].shape, np.float32)
        weights[shape.exact] = 1
        own, usual = slopes_of(own, self._rate_hz), slopes_of(usual, self._rate_hz)
        scale, shift = size_and_shift(own, usual, weights[: len(own)])
        return (
            Occurrence(edge.segment, edge.start, edge.stop, shape, scale, shift) if scale else None
        )

    def _snippet(self, edge: Edge) -> Float32s | None:
        """An edge's window, counted from its first sample. None if any of it is lost or blanked."""
        raw, blank = self._read(edge.segment, edge.start, edge.stop)
        if len(raw) < edge.stop - edge.start or len(blank_within(blank, edge.start, edge.stop)):
            return None
        with np.errstate(all="ignore"):
            values = np.subtract(raw, raw[0], dtype=np.float64).astype(np.float32)
        return np.where(np.isfinite(np.square(values)).all(axis=0), values, np.float32(0))

    def _snippet_without_mains(self, edge: Edge) -> Float32s | None:
        if (snippet := self._snippet(edge)) is None:
            return None
        if self._tracker[0] != edge.segment:
            self._tracker = edge.segment, self._new_tracker()
        if (tracker := self._tracker[1]) is None or not (
            self._has_mains or tracker.is_due(edge.stop)
        ):
            return snippet
        raw, blank = self._read(edge.segment, max(edge.stop - tracker.window, 0), edge.stop)
        first = edge.stop - len(raw)
        raw, blank = loadable(raw), blank_within(blank, first, edge.stop)
        if (found := tracker.find(raw, first, edge.stop, blank)) is None:
            return snippet
        self._has_mains = True
        fit = found.fit or fit_mains(
            raw, first, found.frequency, blank, self._preprocessor, self._rate_hz
        )
        clean = without_mains(snippet, edge.start, fit and fit.cycle, self._preprocessor.sizes)
        return np.asarray(clean - clean[0])
