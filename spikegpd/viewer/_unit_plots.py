"""The plots of the selected units."""

from typing import Any, NamedTuple

import numpy as np
from bokeh import models
from bokeh.layouts import column, row

from spikegpd._support.types import Array
from spikegpd.analysis import Trains, around, stimuli_of, trials_of
from spikegpd.report import (
    GREY,
    LAGS,
    SHADE,
    FeaturePlane,
    correlogram,
    measured_amplitudes,
    refractory_period,
    running_axis,
    running_seconds,
    waveforms,
)
from spikegpd.results import REFRACTORY, Sorting, of_spikes
from spikegpd.settings import ResponseSettings
from spikegpd.viewer._cloud import Cloud, Points, padded_range
from spikegpd.viewer._overlays import every_nth
from spikegpd.viewer._steps import NO_UNIT, short_name
from spikegpd.viewer._unit_state import UnitState
from spikegpd.viewer._widgets import apart, columns, name_ticks, new_plot, plain

MOST_CORRELATED = 4
WAVEFORM_CHANNELS = 12
RASTER_SPIKES = 5000
#: In a grid of plots, the share of a cell that a plot fills, and that a waveform's width fills
FILL, WAVEFORM_WIDTH = 0.9, 0.8


class Shown(NamedTuple):
    unit: int
    rows: Array
    colour: str


class UnitPlots:
    def __init__(self, result: Sorting) -> None:
        #: The result, which `_show_units` reduces to the spikes that are shown
        self._result = result
        #: The colours and spikes from which the plots were last drawn
        self._drawn: tuple[object, ...] = ()
        self._marked: Array | None = None
        hint = (
            "an earlier release kept none"
            if result.features is None
            else "drag a lasso, Shift adds"
        )
        self._features = Cloud("features", f"Features: {hint}")
        self._features.model.axis.major_label_text_font_size = "0px"
        self._amplitudes = Cloud("amplitudes", "Amplitudes, and their limit")
        self.clouds = {"features": self._features, "amplitudes": self._amplitudes}
        self._limits = columns("y", "colour")
        self._amplitudes.model.hspan("y", source=self._limits, color="colour", line_dash="dashed")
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

        self._bars, self._gaps = columns("xs", "ys", "colour"), columns("x", "y", "width")
        self._lags = new_plot("correlograms", [], title=f"Correlograms, ±{1000 * LAGS[-1]:g} ms")
        self._lags.rect("x", "y", "width", FILL, source=self._gaps, color="#e4e4e4")
        self._lags.patches("xs", "ys", source=self._bars, color="colour", line_width=0.5)

        self._ticks = columns("x", "y0", "y1", "colour")
        lower = [self._amplitudes.model]
        if stimuli := stimuli_of(result):
            lower.append(self._raster(stimuli))
        others = column(
            row(self._probe, self._lags, sizing_mode="stretch_both", min_height=160),
            row(*lower, sizing_mode="stretch_both", min_height=160),
            sizing_mode="stretch_both",
            styles={"flex-grow": "2"},
        )
        both = row(others, self._features.model, sizing_mode="stretch_both")
        self.model: Any = apart(both, min_height=320)

    def _raster(self, stimuli: list[str]) -> Any:
        """The raster plot. Each stimulus has a band of height 1, with its trials top down."""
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

    def show(self, state: UnitState, colours: dict[int, str]) -> None:
        """Redraw only what has changed, so that labelling or lassoing does not reset the zoom."""
        spikes = [own.tobytes() for own in state.shown.values()]
        if (wanted := (colours, spikes)) != self._drawn:
            self._drawn, self._marked = wanted, None
            self._show_units(state, colours)
        if self._marked is None or not np.array_equal(self._marked, state.held):
            self._marked = state.held
            for cloud in self.clouds.values():
                cloud.mark(state.held)

    def _show_units(self, state: UnitState, colours: dict[int, str]) -> None:
        spikes = np.sort(np.concatenate([np.arange(0), *state.shown.values()]))
        self._result = of_spikes(state.result, spikes)
        shown = [
            Shown(unit, spikes.searchsorted(own), colours[unit])
            for unit, own in state.shown.items()
            if len(own)
        ]
        units = [own for own in shown if own.unit != NO_UNIT]
        self._show_waveforms(units)
        self._show_correlograms(shown[:MOST_CORRELATED])
        self._show_amplitudes(shown, spikes, measured_amplitudes(state.result, spikes))
        self._show_features(shown, spikes)
        if stimuli_of(self._result):
            self._show_trials(units)

    def _show_amplitudes(self, shown: list[Shown], spikes: Array, amplitudes: Array) -> None:
        result, plot = self._result, self._amplitudes.model
        places = np.c_[running_seconds(result, result.segment, result.sample_index), amplitudes]
        self._amplitudes.show(
            [Points(spikes[own.rows], places[own.rows], own.colour) for own in shown]
        )
        limits = [(result.quality.amplitude_limit[u], c) for u, _, c in shown if u != NO_UNIT]
        limits = [(float(limit), colour) for limit, colour in limits if np.isfinite(limit)]
        self._limits.data = _as_columns(("y", "colour"), limits)
        if shown:
            ends = np.array([0, plot.y_range.start, plot.y_range.end, *(y for y, _ in limits)])
            plot.x_range.update(**padded_range(np.array(self._ends), 0.01))
            plot.y_range.update(**padded_range(ends))
            plot.yaxis.axis_label = plain(result.channel_units[result.channel[shown[0].rows[0]]])

    def _show_features(self, shown: list[Shown], spikes: Array) -> None:
        if self._result.features is None or not shown:
            self._features.show([])
            return
        plane = FeaturePlane(self._result, [own.rows for own in shown])
        near = [own for own, is_near in zip(shown, plane.shown, strict=True) if is_near]
        self._features.show(
            [Points(spikes[own.rows], plane.points(own.rows), own.colour) for own in near]
        )
        self._features.model.xaxis.axis_label, self._features.model.yaxis.axis_label = plane.labels

    def _show_waveforms(self, shown: list[Shown]) -> None:
        """Draw the templates on a grid of channels, in the probe's order but without its gaps."""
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
        """Draw a grid of correlograms: in row i and column j, unit j's spikes around unit i's.

        The shorter of their refractory periods is shaded.
        """
        periods_s = [
            REFRACTORY if own.unit == NO_UNIT else refractory_period(self._result, own.unit)
            for own in shown
        ]
        bars, gaps = [], []
        x = FILL * np.repeat(LAGS, 2) / (2 * LAGS[-1])
        for i, own in enumerate(shown):
            for j, other in enumerate(shown):
                counts = correlogram(self._result, own.rows, other.rows)
                heights = FILL * np.r_[0, np.repeat(counts, 2), 0] / max(counts.max(), 1)
                bars.append((j + x, heights - FILL / 2 - i, own.colour if i == j else "#666666"))
                gaps.append((j, -i, FILL * min(periods_s[i], periods_s[j]) / LAGS[-1]))
        self._bars.data = _as_columns(("xs", "ys", "colour"), bars)
        self._gaps.data = _as_columns(("x", "y", "width"), gaps)
        names = [short_name(own.unit) for own in shown]
        name_ticks(self._lags.xaxis[0], dict(enumerate(names)))
        name_ticks(self._lags.yaxis[0], {-k: name for k, name in enumerate(names)})

    def _show_trials(self, shown: list[Shown]) -> None:
        """Draw the rasters. Each stimulus's band is divided into one strip per unit."""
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
