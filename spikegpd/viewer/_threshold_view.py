"""The fit behind the thresholds on screen, and what another false discovery rate would keep."""

from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, number
from spikegpd.report import BLUE, GREY, INK, ORANGE, SKY, peak_curves
from spikegpd.results import THRESHOLD_RULES
from spikegpd.viewer._overlays import MOST_SPIKES, Screen, every_nth
from spikegpd.viewer._subject import Subject
from spikegpd.viewer._tab import Tab
from spikegpd.viewer._trace_plot import TracePlot
from spikegpd.viewer._widgets import Text, columns, new_plot, plain

if TYPE_CHECKING:
    from spikegpd.detection import Replay

#: The window is searched again once the traces have not moved for this many milliseconds.
REST_MS = 350
#: The bottom of the logarithmic axis of peak counts
FOOT = 0.3
HEIGHT = 235
#: The sides of the mode that each polarity fits
SIDES = {"both": [0, 1], "negative": [0], "positive": [1]}
#: With any of these settings, the false discovery rate does not set each window's thresholds.
BYPASSES = ("mad_factor", "thresholds", "baseline")


class _Side:
    """The peaks on one side of the mode, against the law."""

    def __init__(self, side: int, *, legend: bool) -> None:
        self.side = side
        self.model = plot = new_plot(
            ("lower", "upper")[side],
            [],
            y_axis_type="log",
            x_range=(0, 1),
            y_range=(FOOT, 10),
            y_axis_label="Peaks in the window",
        )
        self._bins = bins = columns("left", "right", "x", "count", "law", "noise")
        plot.quad(
            "left",
            "right",
            "count",
            FOOT,
            source=bins,
            color=GREY,
            alpha=0.45,
            line_color=None,
            legend_label="peaks",
        )
        plot.line("x", "law", source=bins, color=ORANGE, line_width=2, legend_label="fitted law")
        plot.line("x", "noise", source=bins, color=SKY, line_width=2, legend_label="its noise")
        self.used, self.tried = columns("x"), columns("x")
        plot.vspan(
            "x", source=self.used, line_color=INK, line_dash="dashed", legend_label="in the result"
        )
        plot.vspan(
            "x", source=self.tried, line_color=BLUE, line_width=2, legend_label="at the slider"
        )
        plot.legend.update(
            visible=legend,
            location="top_right" if side else "top_left",
            label_text_font_size="11px",
            padding=2,
            spacing=-3,
            margin=2,
            border_line_color=None,
        )

    def show(self, replay: "Replay | None", unit: str) -> None:
        model = replay and replay.fit._side_law(0, replay.column, self.side)
        if replay is None or model is None:
            self._bins.data = {name: [] for name in self._bins.data}
            self.used.data = self.tried.data = {"x": []}
            return
        fit, c, side = replay.fit, replay.column, self.side
        curves = peak_curves(fit.histogram[0, c, side], fit.noise[0, c], 2 * side - 1, model)
        self._bins.data = {
            "left": curves.edges[:-1],
            "right": curves.edges[1:],
            "x": curves.middles,
            "count": curves.counts.clip(FOOT),
            "law": curves.law,
            "noise": np.where(curves.noise > FOOT / 100, curves.noise, np.nan),
        }
        self.model.x_range.update(start=curves.edges.min(), end=curves.edges.max())
        self.model.y_range.end = 3 * curves.counts.max() + 1
        self.model.xaxis.axis_label = plain(f"{('Negative', 'Positive')[side]} peaks ({unit})")


class ThresholdView:
    def __init__(self, tab: Tab, subject: Subject, traces: TracePlot) -> None:
        self._tab = tab
        self._subject = subject
        self._traces = traces
        self._screen: Screen | None = None
        self._raw = False
        self._pending: Future[Replay] | None = None
        self._replay: Replay | None = None
        self._key = (-1, -1)  # the window and the channel
        self._own_rate = subject.result.settings.get("false_discovery_rate") or 0
        # In format 1 this setting had another meaning, so it is ignored.
        self._own_rate *= bool(subject.result.thresholds.of_peaks.any())
        self._bypasses = [name for name in BYPASSES if subject.result.settings.get(name)]
        names = [(str(c), name) for c, name in enumerate(subject.result.channel_names)]
        self._channel = models.Select(
            title="Why this threshold, on channel", options=names, value="0", width=190
        )
        self._rate = models.Slider(
            title="Share of false spikes",
            start=0,
            end=max(0.3, self._own_rate),
            step=0.005,
            value=self._own_rate,
            format=models.CustomJSTickFormatter(
                code="return tick ? +tick.toFixed(3) + '' : 'best trade'"
            ),
            width=190,
        )
        tab.watch(self._channel, "value", self._search, REST_MS)
        tab.watch(self._rate, "value", self._try_rate)
        sides = SIDES[subject.result.settings.get("polarity", "both")]
        self._sides = [_Side(side, legend=side == sides[-1]) for side in sides]
        self._text = Text("why", width=400, height=HEIGHT - 65, sizing_mode="fixed")
        #: Filled only after the first traces are drawn, so that they appear sooner.
        self.model: Any = row(sizing_mode="stretch_width", height=HEIGHT)

    def choose(self, channel: int) -> None:
        if 0 <= channel < len(self._subject.result.channel_names):
            self._channel.value = str(channel)

    def show(self, screen: Screen, *, raw: bool) -> None:
        self._screen, self._raw = screen, raw
        if int(self._channel.value) not in screen.channels:
            self.choose(screen.channels[0])
        self._try_rate()
        self._tab.soon(self._search, REST_MS)

    def _search(self) -> None:
        """Start detecting the last window on screen again, for the chosen channel.

        The last is used because each fit looks back in time, over the earlier windows.
        """
        if not self.model.children:
            controls = column(row(self._channel, self._rate), self._text.model)
            self.model.children = [controls, *(side.model for side in self._sides)]
        windows = np.zeros(0) if self._screen is None else self._screen.windows()
        key = (int(windows[-1]) if len(windows) else -1, int(self._channel.value))
        if key == self._key:
            return
        self._key, self._replay, self._traces.kept.data = key, None, {"x": [], "y": []}
        if self._pending:
            self._pending.cancel()
        if key[0] < 0:
            self._clear("Nothing was searched here.")
            return
        self._text.say("Searching this window again…")
        self._pending = self._subject.replay(*key)
        self._pending.add_done_callback(lambda _: self._tab.from_anywhere(self._arrive))

    def _clear(self, why: str) -> None:
        for side in self._sides:
            side.show(None, "")
        self._text.say(why)

    def _arrive(self) -> None:
        if not self._pending or not self._pending.done() or self._pending.cancelled():
            return
        result, (window, channel) = self._subject.result, self._key
        try:
            replay = self._pending.result()
            if not np.isfinite(replay.fit.parameters[0, replay.column]).any():
                raise SpikeGPDError("This channel has too few peaks here for a fit.")
        except SpikeGPDError as error:
            self._clear(str(error))
            return
        for side in self._sides:
            side.show(replay, result.channel_units[channel])
            side.used.data = _finite(result.thresholds.value[window, channel, side.side])
        self._replay = replay
        self._try_rate()

    def _try_rate(self) -> None:
        if self._replay is None or (screen := self._screen) is None:
            return
        replay, (window, channel), rate = self._replay, self._key, round(self._rate.value, 3)
        table, unit = screen.result.thresholds, screen.result.channel_units[channel].rstrip(".")
        if table.segment[window] != screen.segment:
            return
        outcome = replay.at(rate or None)
        for side in self._sides:
            side.tried.data = _finite(outcome.thresholds[side.side])
        ringed = (
            (rate != self._own_rate or bool(self._bypasses))
            and not self._raw
            and channel in screen.channels
        )
        on_screen = (outcome.samples >= screen.start) & (outcome.samples < screen.stop)
        rows = every_nth(np.flatnonzero(on_screen & ringed), MOST_SPIKES)
        scale = self._traces.scales[channel - screen.channels.start] if ringed else 1
        self._traces.kept.data = {
            "x": screen.seconds(outcome.samples[rows]),
            "y": outcome.values[rows] / scale - channel,
        }
        start, stop = screen.seconds([replay.start, replay.stop])
        used = (THRESHOLD_RULES[table.rule[window, channel, own.side]] for own in self._sides)
        rules = " and ".join(dict.fromkeys(used))
        self._text.say(
            f"From {start:.1f} to {stop:.1f} s the noise is {number(table.noise[window, channel], 3)} "
            f"{unit}. The result's thresholds are {_pair(table.value[window, channel])} (rule: {rules}).",
            f"At the slider they are {_pair(outcome.thresholds)}, and keep {len(outcome.samples):,} "
            f"peaks{', ringed above' * ringed}. The law expects {outcome.expected_false:.1f} of them "
            "to be noise. A rerun refits as it goes, so its count differs, on a quiet channel "
            "often by a fifth or more.",
            self._rerun_words(rate),
        )

    def _rerun_words(self, rate: float) -> str:
        dropped = self._bypasses + ["false_discovery_rate"] * bool(self._own_rate and not rate)
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in dropped)
        without = f" without {flags}" * bool(dropped)
        if rate:
            return f"Rerun with --false-discovery-rate {rate:g}{',' * bool(dropped)}{without}"
        return f"Rerun{without}" if dropped else "This is the default."


def _finite(value: float) -> dict[str, list[float]]:
    return {"x": [float(value)] * bool(np.isfinite(value))}


def _pair(values: Array) -> str:
    return " and ".join(number(value, 3) for value in values if np.isfinite(value)) or "none"
