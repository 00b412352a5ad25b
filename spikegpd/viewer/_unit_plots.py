"""The plots of the selected units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from bokeh import models
from bokeh.layouts import column, row

from spikegpd._types import Array
from spikegpd.analysis import Trains, around, stimuli_of, trials_of
from spikegpd.report import (
    GREY,
    LAGS,
    SHADE,
    FeaturePlane,
    correlogram,
    distinct_colours,
    running_axis,
    running_seconds,
    spikes_of,
    thinned,
    waveforms,
)
from spikegpd.results import REFRACTORY, Sorting, of_spikes
from spikegpd.settings import ResponseSettings
from spikegpd.viewer._overlays import every_nth
from spikegpd.viewer._widgets import columns, name_ticks, new_plot, plain

MOST_UNITS, MOST_CORRELATED = 8, 4
WAVEFORM_CHANNELS = 12
RASTER_SPIKES = 5000
#: The share of a cell of a grid that its plot fills
FILL, WAVEFORM_WIDTH = 0.9, 0.8


class Shown(NamedTuple):
    unit: int
    rows: Array
    colour: str


class Cloud:
    """Spikes as points, around which a lasso can be drawn."""

    def __init__(self, name: str, title: str, on_lasso: Callable[["Cloud"], None]) -> None:
        lasso = models.LassoSelectTool(continuous=False)
        self.model = new_plot(
            name,
            [lasso, "wheel_zoom"],
            title=title,
            x_range=(0, 1),
            y_range=(0, 1),
            active_drag=lasso,
            active_scroll="wheel_zoom",
        )
        self._source = columns("x", "y", "colour")
        self.model.scatter(
            "x",
            "y",
            source=self._source,
            color="colour",
            size=3,
            alpha=0.7,
            line_color=None,
            nonselection_alpha=0.15,
        )
        self._points: Callable[[Array], Array] = lambda rows: np.full((len(rows), 2), np.nan)
        self._polygon = np.zeros((0, 2))

        def drawn(event: Any) -> None:
            if event.final and event.geometry["type"] == "poly":
                self._polygon = np.c_[event.geometry["x"], event.geometry["y"]]
                on_lasso(self)

        self.model.on_event("selectiongeometry", drawn)

    def show(self, units: list[Shown], points: Callable[[Array], Array]) -> None:
        self._points = points
        clouds = [points(thinned(own.rows)) for own in units]
        x, y = np.concatenate([np.zeros((0, 2)), *clouds]).T.copy()
        colours = [own.colour for own, xy in zip(units, clouds, strict=True) for _ in xy]
        self._source.data = {"x": x, "y": y, "colour": colours}
        self._source.selected.indices = []
        if len(x):
            self.model.x_range.update(**_limits(x))
            self.model.y_range.update(**_limits(y))

    def inside(self, rows: Array) -> Array:
        """Which of these spikes lie in the lasso, whether they are drawn or not."""
        from matplotlib.path import Path

        if len(self._polygon) < 3:
            return np.zeros(len(rows), bool)
        return Path(self._polygon).contains_points(self._points(rows))


class UnitPlots:
    def __init__(self, result: Sorting, on_lasso: Callable[[Cloud], None]) -> None:
        self._result = result
        self._features = Cloud("features", "Features: lasso to split, wheel to zoom", on_lasso)
        self._features.model.axis.major_label_text_font_size = "0px"
        self._amplitudes = Cloud("amplitudes", "Amplitude over time", on_lasso)
        label, *self._ends = running_axis(result)
        self._amplitudes.model.xaxis.axis_label = label

        self._waveforms, self._names = columns("xs", "ys", "colour"), columns("x", "y", "text")
        self._probe = new_plot("waveforms", [], title="Waveforms on the probe")
        self._probe.axis.visible = False
        self._probe.x_range.range_padding = 0.2
        self._probe.multi_line("xs", "ys", source=self._waveforms, color="colour", line_width=1.5)
        self._probe.text(
            "x",
            "y",
            "text",
            source=self._names,
            text_font_size="10px",
            color=GREY,
            text_align="right",
            text_baseline="middle",
            x_offset=-2,
        )

        self._bars, self._gaps = columns("xs", "ys", "colour"), columns("x", "y")
        self._lags = new_plot("correlograms", [], title=f"Correlograms, ±{1000 * LAGS[-1]:g} ms")
        self._lags.rect(
            "x", "y", FILL * REFRACTORY / LAGS[-1], FILL, source=self._gaps, color="#e4e4e4"
        )
        self._lags.patches("xs", "ys", source=self._bars, color="colour", line_width=0.5)

        self._ticks = columns("x", "y0", "y1", "colour")
        lower = [self._amplitudes.model]
        if stimuli := stimuli_of(result):
            lower.append(self._raster(stimuli))
        self.model: Any = column(
            row(
                self._probe,
                self._lags,
                self._features.model,
                sizing_mode="stretch_both",
                min_height=195,
            ),
            row(*lower, sizing_mode="stretch_both", min_height=165),
            sizing_mode="stretch_both",
        )

    def _raster(self, stimuli: list[str]) -> Any:
        """Each stimulus has a band of height 1, in which its trials go downward."""
        self._trials = trials_of(self._result, [*stimuli])
        self._window = around(self._result, ResponseSettings())
        plot = new_plot(
            "rasters",
            ["ypan", "ywheel_zoom"],
            active_scroll="ywheel_zoom",
            title="Trials by stimulus",
            x_range=self._window,
            y_range=models.Range1d(len(stimuli), 0, bounds="auto"),
            x_axis_label=f"Time from the {'onset' if any(self._result.onsets) else 'start'} (s)",
        )
        tops = np.arange(len(stimuli))
        lasts = [np.nanmax(trials.duration, initial=0) for trials in self._trials]
        plot.quad(np.zeros(len(tops)), lasts, tops, tops + FILL, color=SHADE)
        plot.segment("x", "y0", "x", "y1", source=self._ticks, color="colour")
        name_ticks(plot.yaxis[0], {k + 0.5: name or "all" for k, name in enumerate(stimuli)})
        return plot

    def show(self, result: Sorting, units: list[int]) -> list[Shown]:
        units = [unit for unit in units if result.quality.n_spikes[unit]][:MOST_UNITS]
        rows = np.concatenate([np.arange(0), *(spikes_of(result, unit) for unit in units)])
        self._result = result = of_spikes(result, np.sort(rows))
        shown = [
            Shown(unit, spikes_of(result, unit), colour)
            for unit, colour in zip(units, distinct_colours(units), strict=True)
        ]
        self._show_waveforms(shown)
        self._show_correlograms(shown[:MOST_CORRELATED])
        self._show_clouds(shown)
        if stimuli_of(result):
            self._show_trials(shown)
        return shown

    def _show_clouds(self, shown: list[Shown]) -> None:
        result = self._result

        def sizes(rows: Array) -> Array:
            seconds = running_seconds(result, result.segment[rows], result.sample_index[rows])
            return np.asarray(np.c_[seconds, result.amplitude[rows]])

        self._amplitudes.show(shown, sizes)
        if shown:
            x_range, y_range = self._amplitudes.model.x_range, self._amplitudes.model.y_range
            x_range.update(start=self._ends[0], end=self._ends[1])
            y_range.update(start=min(y_range.start, 0), end=max(y_range.end, 0))
            unit = result.channel_units[result.quality.channel[shown[0].unit]]
            self._amplitudes.model.yaxis.axis_label = plain(unit)
        if result.features is None or not shown:
            self._features.show([], sizes)
            return
        plane = FeaturePlane(result, [own.rows for own in shown])
        near = [own for own, is_near in zip(shown, plane.shown, strict=True) if is_near]
        self._features.show(near, plane.points)
        self._features.model.xaxis.axis_label, self._features.model.yaxis.axis_label = plane.labels

    def _show_waveforms(self, shown: list[Shown]) -> None:
        """Channels keep the order of their positions, on a grid that has no empty row or column."""
        result = self._result
        templates = [waveforms(result, own.unit, WAVEFORM_CHANNELS) for own in shown]
        channels = sorted({c for own in templates for c in own.channels.tolist()})
        places = np.array([(k % 2, -(k // 2)) for k in range(len(channels))]).reshape(-1, 2)
        if result.positions is not None:
            known = result.positions[channels]
            if len(np.unique(known, axis=0)) == len(channels):
                places = np.column_stack([np.unique(x, return_inverse=True)[1] for x in known.T])
        place = dict(zip(channels, places.tolist(), strict=True))
        tallest = max((np.ptp(own.values, axis=0).max() for own in templates), default=1) or 1
        reach = 1 + len(channels) / WAVEFORM_CHANNELS  # rows that the largest waveform may span
        lines = [
            (
                place[c][0] + np.linspace(0, WAVEFORM_WIDTH, len(values)),
                place[c][1] + reach * values / tallest,
                own.colour,
            )
            for own, template in zip(shown, templates, strict=True)
            for c, values in zip(template.channels.tolist(), template.values.T, strict=True)
        ]
        self._waveforms.data = _as_columns(("xs", "ys", "colour"), lines)
        names = [(*place[c], result.channel_names[c][:12]) for c in channels]
        self._names.data = _as_columns(("x", "y", "text"), names)

    def _show_correlograms(self, shown: list[Shown]) -> None:
        """In row i and column j, the spikes of unit j around those of unit i."""
        bars, gaps = [], []
        x = FILL * np.repeat(LAGS, 2) / (2 * LAGS[-1])
        for i, own in enumerate(shown):
            for j, other in enumerate(shown):
                counts = correlogram(self._result, own.rows, other.rows)
                heights = FILL * np.r_[0, np.repeat(counts, 2), 0] / max(counts.max(), 1)
                bars.append((j + x, heights - FILL / 2 - i, own.colour if i == j else "#666666"))
                gaps.append((j, -i))
        self._bars.data = _as_columns(("xs", "ys", "colour"), bars)
        self._gaps.data = _as_columns(("x", "y"), gaps)
        name_ticks(self._lags.xaxis[0], {k: f"unit {own.unit}" for k, own in enumerate(shown)})
        name_ticks(self._lags.yaxis[0], {-k: str(own.unit) for k, own in enumerate(shown)})

    def _show_trials(self, shown: list[Shown]) -> None:
        """Within a stimulus's band, each unit has its own."""
        ticks: list[tuple[float, float, float, str]] = []
        trains = Trains(self._result)
        for k, own in enumerate(shown):
            for band, trials in enumerate(self._trials):
                seconds, trial = trains.aligned(own.unit, trials, self._window)
                height = FILL / len(shown) / len(trials.onset)
                tops = band + height * (k * len(trials.onset) + trial)
                ticks += [
                    (x, y, y + height, own.colour) for x, y in zip(seconds, tops, strict=True)
                ]
        kept = every_nth(np.arange(len(ticks)), RASTER_SPIKES * max(len(shown), 1))
        self._ticks.data = _as_columns(("x", "y0", "y1", "colour"), [ticks[k] for k in kept])


def _as_columns(names: tuple[str, ...], rows: list[Any]) -> dict[str, list[Any]]:
    return {name: [own[k] for own in rows] for k, name in enumerate(names)}


def _limits(values: Array) -> dict[str, float]:
    margin = 0.05 * float(np.ptp(values)) or 1.0
    return {"start": float(values.min()) - margin, "end": float(values.max()) + margin}
