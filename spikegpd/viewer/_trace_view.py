"""The view of the traces: moving through the recording."""

import math
import re
from functools import partial
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row

from spikegpd.errors import SpikeGPDError
from spikegpd.results import Sorting
from spikegpd.viewer._overlays import Screen, position
from spikegpd.viewer._steps import NO_UNIT
from spikegpd.viewer._subject import Subject
from spikegpd.viewer._tab import Tab
from spikegpd.viewer._threshold_view import ThresholdView
from spikegpd.viewer._trace_plot import TracePlot
from spikegpd.viewer._widgets import Text, apart

VIEW = "Traces"
FIRST_SECONDS, SPIKE_SECONDS = 1.0, 0.1
ROWS = (1, 4, 8, 16, 32)
#: A long stretch is read and drawn in up to `ROUNDS` rounds, `PAUSE_MS` apart. The first round
#: reads for `ROUND_SECONDS`, and the later ones for twice as long.
ROUND_SECONDS, ROUNDS, PAUSE_MS = 0.06, 12, 300


class TraceView:
    def __init__(self, tab: Tab, subject: Subject) -> None:
        assert subject.recording is not None
        self._tab = tab
        self._subject = subject
        result, watch = subject.result, tab.watch
        self._plot = TracePlot(result, subject.recording)
        self._range = self._plot.model.x_range
        self._caption = Text("caption", height=20)
        self._threshold = ThresholdView(tab, subject, self._plot)
        self._rounds = 0
        #: The row of the spike to which the view has jumped
        self._spike: int | None = None
        self._at = -1  # the segment for which the x range was set

        segments = [(str(s), name) for s, name in enumerate(result.segment_names)]
        segments = [pair for pair, n in zip(segments, result.segment_lengths, strict=True) if n]
        self._segment = models.Select(
            title="Segment", options=segments, value=segments[0][0], width=150
        )
        self._signal = models.RadioButtonGroup(labels=["Cleaned", "Raw"], active=0, align="end")
        n = len(result.channel_names)
        names = [(str(c), name) for c, name in enumerate(result.channel_names)]
        self._first = models.Select(title="From channel", options=names, value="0", width=100)
        counts = [str(count) for count in sorted({min(count, n) for count in ROWS})]
        self._rows = models.Select(title="Rows", options=counts, value=str(min(n, 8)), width=60)
        self._size = models.Slider(
            title="Size", start=-3, end=3, step=0.25, value=0, show_value=False, width=80
        )
        self._go = tab.field("go", self._go_to, title="Go to (s)", width=80)
        self._unit = models.Select(title="Unit", width=70)
        for control in (self._segment, self._first, self._rows, self._size, self._unit):
            watch(control, "value", self._show)
        watch(self._signal, "active", self._show)
        self._plot.model.on_event("rangesupdate", lambda event: tab.changed(self._show, 20))
        self._plot.model.on_event("tap", lambda event: self._threshold.choose(round(-event.y)))
        for key, action in {
            "ArrowLeft": partial(self._move, -0.5, 1),
            "ArrowRight": partial(self._move, 0.5, 1),
            "+": partial(self._move, 0, 0.5),
            "-": partial(self._move, 0, 2),
            "ArrowUp": partial(self._scroll, -1),
            "ArrowDown": partial(self._scroll, 1),
        }.items():
            tab.keys[VIEW, key] = action
        controls = row(
            *[self._segment] * (len(segments) > 1),
            self._signal,
            *[self._first, self._rows] * (n > ROWS[1]),
            self._size,
            self._go,
            tab.button("All", partial(self._move, 0, math.inf), VIEW, "a"),
            *[self._unit] * isinstance(result, Sorting),
            tab.button("Previous", partial(self._jump, -1), VIEW, "p"),
            tab.button("Next spike", partial(self._jump, 1), VIEW, "n"),
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap"},
        )
        self.model: Any = column(
            controls,
            apart(self._plot.model, min_height=240),
            self._caption.model,
            self._threshold.model,
            sizing_mode="stretch_both",
        )
        self._caption.say("Loading the filter. On first use it is compiled, which takes a while…")
        self._centre(0, FIRST_SECONDS)
        self.refresh()
        subject.filter_loaded.add_done_callback(lambda _: tab.from_anywhere(self._show))

    def refresh(self) -> None:
        """Update the list of units and redraw, after the units have changed."""
        if isinstance(result := self._subject.result, Sorting):
            options = [("Any", "Any"), *((str(unit),) * 2 for unit in result.unit_ids)]
            self._unit.options = options = [*options, (str(NO_UNIT), "None")]
            self._unit.value = self._unit.value if self._unit.value in dict(options) else "Any"
        self._tab.soon(self._show)

    def follow(self, unit: int) -> None:
        """Jump to a unit's next spike."""
        self._unit.value = str(unit)
        self._jump(1)

    @property
    def _chosen(self) -> int | None:
        return None if self._unit.value in ("", "Any") else int(self._unit.value)

    def _ends(self) -> tuple[float, float]:
        result, segment = self._subject.result, int(self._segment.value)
        origin = float(result.segment_starts[segment])
        return origin, origin + int(result.segment_lengths[segment]) / result.sampling_rate

    def _centre(self, middle: float, span: float) -> None:
        first, last = ends = self._ends()
        span = min(max(span, self._range.min_interval), last - first)
        start = min(max(middle - span / 2, first), last - span)
        self._at = int(self._segment.value)
        self._range.update(bounds=ends, start=start, end=start + span)
        self._tab.soon(self._show)

    @property
    def _span(self) -> float:
        return float(self._range.end - self._range.start)

    def _move(self, spans: float, factor: float) -> None:
        self._centre(self._range.start + (0.5 + spans) * self._span, factor * self._span)

    def _go_to(self, text: str) -> None:
        """Centre on a typed time on the recording's clock, in the current segment if it has it."""
        if not text.strip():
            return
        seconds, result = _typed_seconds(text), self._subject.result
        starts = result.segment_starts
        stops = starts + result.segment_lengths / result.sampling_rate
        holding = np.flatnonzero((starts <= seconds) & (seconds <= stops) & (starts < stops))
        if not len(holding):
            whole = "This segment" if len(starts) > 1 else "The recording"
            first, last = self._ends()
            side = "past the end" if seconds > last else "before the start"
            raise SpikeGPDError(
                f"{seconds:.10g} s is {side}. {whole} runs from {first:.3f} to {last:.3f} s."
            )
        if int(self._segment.value) not in holding:
            self._segment.value = str(holding[0])
        self._centre(seconds, self._span)

    def _scroll(self, direction: int) -> None:
        self._start_at(self._screen().channels.start + direction * int(self._rows.value))

    def _start_at(self, channel: int) -> None:
        last = len(self._subject.result.channel_names) - int(self._rows.value)
        self._first.value = str(min(max(channel, 0), last))

    def _jump(self, direction: int) -> None:
        """Go to the next (1) or previous (-1) spike of the chosen unit, in any segment.

        The search starts from the last spike jumped to if that is on screen, or else from the
        middle of the screen.
        """
        result, screen, unit = self._subject.result, self._screen(), self._chosen
        here = position(result, screen.segment, (screen.start + screen.stop) // 2) - 0.5
        if self._spike is not None and self._spike in screen.spikes():
            here = self._spike
        if unit is None or not isinstance(result, Sorting):
            rows = np.arange(max(int(here) - 1, 0), min(int(here) + 2, len(result)))
        else:
            rows = np.flatnonzero(result.unit == unit)
        rows = rows[(rows - here) * direction > 0][::direction]
        if not len(rows):
            raise SpikeGPDError(f"There is no {'later' if direction > 0 else 'earlier'} spike.")
        self._spike = spike = int(rows[0])
        self._segment.value = str(result.segment[spike])
        if (channel := int(result.channel[spike])) not in screen.channels:
            self._start_at(channel - len(screen.channels) // 2)
        self._threshold.choose(channel)
        seconds = self._ends()[0] + int(result.sample_index[spike]) / result.sampling_rate
        self._centre(seconds, min(self._span, SPIKE_SECONDS))

    def _screen(self) -> Screen:
        result, segment = self._subject.result, int(self._segment.value)
        origin, length = self._ends()[0], int(result.segment_lengths[segment])
        start, stop = (
            (t - origin) * result.sampling_rate for t in (self._range.start, self._range.end)
        )
        start = min(max(round(start), 0), length - 1)
        stop = min(max(round(stop), start + 1), length)
        rows = int(self._rows.value)
        first = min(int(self._first.value), len(result.channel_names) - rows)
        return Screen(result, segment, start, stop, range(first, first + rows))

    def _show(self) -> None:
        if not self._subject.filter_loaded.done():
            return
        if self._at != int(self._segment.value):
            self._centre(self._ends()[0], self._span)
            return
        self._plot.show(screen := self._screen(), raw=bool(self._signal.active))
        self._rounds = ROUNDS
        self._draw()
        self._threshold.show(screen, raw=bool(self._signal.active))

    def _draw(self) -> None:
        self._caption.say(
            self._plot.draw(
                ROUND_SECONDS * (1 if self._rounds == ROUNDS else 2),
                2**self._size.value,
                self._chosen,
            )
        )
        self._rounds -= 1
        if self._rounds > 0 and self._plot.envelope.share < 1:
            self._tab.soon(self._draw, PAUSE_MS)


def _typed_seconds(text: str) -> float:
    """Parse a time in seconds, with a decimal point or comma, and an optional "s" after it."""
    if match := re.fullmatch(r"\s*([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*s?\s*", text):
        return float(match[1].replace(",", "."))
    raise SpikeGPDError(f"{text!r:.40} is no time. Give seconds, such as 2.5 or 2,5.")
