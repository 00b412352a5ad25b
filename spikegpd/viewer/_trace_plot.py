"""The plot of the traces, with all that is drawn over them."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from bokeh import models

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Array
from spikegpd.readers import Recording
from spikegpd.report import BLUE, GREY, INK, ORANGE, SHADE
from spikegpd.results import Spikes, gathered, traces_of
from spikegpd.viewer._envelope import Envelope
from spikegpd.viewer._overlays import MOST_SPIKES, Screen, every_nth, spike_marks
from spikegpd.viewer._widgets import columns, name_ticks, new_plot

if TYPE_CHECKING:
    from spikegpd.preprocessing import Traces

#: A channel's row spans at least `ROW_NOISES` times its noise, and more if needed for the `HELD`
#: quantile of the spikes' heights.
ROW_NOISES, HELD = 28, 0.95
#: The noise that scales a row is the median over about this many windows.
NOISE_WINDOWS = 15
SHORTEST_SECONDS = 0.003


class TracePlot:
    def __init__(self, result: Spikes, recording: Recording) -> None:
        self._result = result
        self._recording = recording
        noise = result.thresholds.noise[every_nth(np.arange(len(result.thresholds)), NOISE_WINDOWS)]
        noise = np.nan_to_num(nan_median(noise), nan=1.0).clip(1e-30)
        heights = np.abs(result.amplitude[:MOST_SPIKES]) / noise[result.channel[:MOST_SPIKES]]
        self._spans = noise * max(ROW_NOISES, 1.5 * np.quantile(np.append(heights, 0), HELD))
        self._traces = lru_cache(1)(self._traces_of)  # cached, as they keep the fitted mains cycles
        self._named = range(0)
        #: The height of each visible channel's row, in the channel's unit
        self.scales: Array = np.zeros(0)
        zoom = models.WheelZoomTool(dimensions="width", maintain_focus=False, speed=0.002)
        self.model = plot = new_plot(
            "traces",
            ["xpan", zoom],
            active_scroll=zoom,
            x_range=models.Range1d(0, 1, min_interval=SHORTEST_SECONDS),
            y_range=models.Range1d(-1, 1),
            x_axis_label="Time (s)",
            min_border_left=60,
        )
        plot.xaxis.formatter.use_scientific = False
        box = ("left", "right", "top", "bottom")
        self._stimuli, self._masks = columns(*box, "x", "text"), columns(*box, "text")
        self._outlines, self._thresholds = columns("xs", "ys"), columns("xs", "ys")
        self._spikes, self.kept = columns("x", "y", "colour", "size", "text"), columns("x", "y")
        plot.quad(*box, source=self._stimuli, color=SHADE, line_color=ORANGE, fill_alpha=0.6)
        plot.text(
            "x",
            "top",
            "text",
            source=self._stimuli,
            x_offset=4,
            text_baseline="top",
            text_font_size="12px",
        )
        plot.multi_line("xs", "ys", source=self._outlines, color=INK, line_width=0.9)
        masks = plot.quad(*box, source=self._masks, color=GREY, alpha=0.4)
        plot.multi_line("xs", "ys", source=self._thresholds, color=BLUE, line_alpha=0.7)
        spikes = plot.scatter("x", "y", source=self._spikes, color="colour", size="size")
        plot.scatter("x", "y", source=self.kept, size=15, fill_color=None, line_color=BLUE)
        plot.add_tools(models.HoverTool(renderers=[spikes, masks], tooltips="@text"))

    def show(self, screen: Screen, *, raw: bool) -> None:
        """Switch to another stretch of the recording. Its samples are read later, by `draw`."""
        self._screen, self._raw, self._rows = screen, raw, screen.spikes()
        self.envelope = Envelope(
            self._reader(screen, raw),
            screen.start,
            screen.stop,
            len(screen.channels),
            self._recording.n_channels,
        )
        self._masks.data, self._stimuli.data = screen.masks(), screen.stimuli()
        if screen.channels != self._named:
            self._named = shown = screen.channels
            name_ticks(self.model.yaxis[0], {-c: self._result.channel_names[c] for c in shown})
            self.model.y_range.update(start=-0.6 - shown[-1], end=0.6 - shown[0])

    def draw(self, seconds: float, size: float, unit: int | None) -> str:
        """Read for about `seconds` more, draw what has been read, and return the caption.

        `size` magnifies the traces, and the spikes of `unit` get larger markers.
        """
        screen, envelope = self._screen, self.envelope
        envelope.read_for(seconds)
        channels = np.array(screen.channels)
        low, high = envelope.low, envelope.high
        self.scales = self._spans[channels] / size
        if self._raw:
            middle = np.nan_to_num(nan_median(0.5 * (low + high)))
            low, high = low - middle, high - middle
            reach = np.nan_to_num(nan_median(np.fmax(high, -low)))
            self.scales = np.fmax(self.scales, 6 * reach / size)
        low, high = (np.nan_to_num(edge / self.scales) - channels for edge in (low, high))
        read = np.flatnonzero(envelope.counts)
        x = screen.seconds((envelope.edges[read] + envelope.edges[read + 1] - 1) / 2)
        # A line that zigzags between maxima and minima draws far faster than a filled outline.
        zigzags = np.stack([high[read].T, low[read].T], axis=2).astype(np.float32)
        self._outlines.data = {
            "xs": [np.repeat(x, 2)] * len(channels),
            "ys": [own.ravel() for own in zigzags],
        }
        lines = {"xs": [], "ys": []} if self._raw else screen.thresholds(self.scales)
        self._thresholds.data = lines
        return self._caption(self._mark_spikes(low, high, unit))

    def _mark_spikes(self, low: Array, high: Array, unit: int | None) -> int:
        """Draw the spikes' markers, and return their number.

        A marker sits on the trace if the spike's column has been read in full, and the trace is raw
        or the column is under 2 ms wide. Otherwise it sits at the spike's amplitude.
        """
        screen, envelope, rows = self._screen, self.envelope, every_nth(self._rows, MOST_SPIKES)
        result = screen.result
        samples, channel, value = (
            gathered(column, rows)
            for column in (result.sample_index, result.channel, result.amplitude)
        )
        at = envelope.edges.searchsorted(samples, "right") - 1, channel - screen.channels.start
        whole = (envelope.counts == np.diff(envelope.edges))[at[0]]
        whole &= self._raw | (envelope.edges[1] - envelope.edges[0] < 0.002 * result.sampling_rate)
        on_trace = np.where(value < 0, low[at], high[at])
        y = np.where(whole, on_trace, value / self.scales[at[1]] - channel)
        self._spikes.data = {"x": screen.seconds(samples), "y": y} | spike_marks(result, rows, unit)
        return len(rows)

    def _caption(self, marked: int) -> str:
        screen, count, share = self._screen, len(self._rows), self.envelope.share
        start, stop = screen.seconds([screen.start, screen.stop])
        first = screen.channels[0]
        name, unit = self._result.channel_names[first], self._result.channel_units[first]
        return (
            f"{start:.3f} to {stop:.3f} s. {count:,} spikes"
            + f", of which {marked:,} are marked" * (marked < count)
            + f". The row of channel {name} spans {self.scales[0]:.4g} {unit.rstrip('.')}."
            + f" Drawn from {100 * share:.2g}% of the samples: zoom in for all." * (share < 1)
        )

    def _traces_of(self, channels: range) -> "Traces":
        return traces_of(self._result, self._recording).of_channels(np.array(channels))

    def _reader(self, screen: Screen, raw: bool) -> Callable[[int, int], Array]:
        channels, segment = np.array(screen.channels), screen.segment
        if raw:
            names = [self._result.channel_names[c] for c in channels]
            return lambda a, b: self._recording.read(a, b, segment=segment, channels=names)
        traces = self._traces(screen.channels)
        return lambda start, stop: traces.read(start, stop, segment)
