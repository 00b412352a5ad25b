"""The pictures of the HTML page."""

import warnings
from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spikegpd.analysis import Trains, around, conditions_of
from spikegpd.readers import Recording
from spikegpd.report._colours import ORANGE
from spikegpd.report._fits import fitted_windows, plot_fit
from spikegpd.report._motion import plot_motion
from spikegpd.report._over_time import plot_noise, plot_rates, plot_thresholds
from spikegpd.report._response_grid import draw_grid, grid_size
from spikegpd.report._response_map import map_size, plot_response_map
from spikegpd.report._style import prepared
from spikegpd.report._traces import plot_cleaning, plot_traces
from spikegpd.report._unit_data import correlogram, refractory_period, spikes_of
from spikegpd.report._units import (
    draw_correlogram,
    draw_features,
    plot_amplitudes,
    plot_autocorrelogram,
    plot_drift,
    plot_template,
)
from spikegpd.results import MASK_REASONS, Sorting, Spikes, traces_of
from spikegpd.settings import ResponseSettings

if TYPE_CHECKING:
    import pandas as pd

WIDTH, DPI = 10, 96
MAX_CHANNELS = 4
GRID_UNITS, GRID_STIMULI = 16, 6
TRACE_SECONDS = 0.4
SIDES: tuple[Literal["lower", "upper"], ...] = ("lower", "upper")


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


def _grid(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((WIDTH, height), layout="constrained" if columns == 1 else None)
    if columns > 1:  # such figures are many, and fixed margins draw in half the time
        figure.subplots_adjust(
            0.085, 0.52 / height, 0.98, 1 - 0.27 / height, wspace=0.36, hspace=0.12
        )
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def picture_of(caption: str, figure: Figure) -> Picture:
    warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout", module=__name__)
    content = BytesIO()
    figure.savefig(content, format="png", dpi=DPI)
    return Picture(caption, b64encode(content.getvalue()).decode())


def shown_channels(result: Spikes) -> list[int]:
    """The channels to plot, in order: the `MAX_CHANNELS` with the most spikes, or all if fewer."""
    counts = np.bincount(result.channel, minlength=len(result.channel_names))
    return sorted(np.argsort(-counts, kind="stable")[:MAX_CHANNELS].tolist())


def traces(result: Spikes, recording: Recording) -> Iterator[Picture]:
    channels = shown_channels(result)
    rows = np.flatnonzero(np.isin(result.channel, channels))
    segment, start = int(result.segment_lengths.argmax()), 0.0
    if len(rows):
        middle = rows[len(rows) // 2]
        segment = int(result.segment[middle])
        start = max(result.sample_index[middle] / result.sampling_rate - TRACE_SECONDS / 2, 0)
    if result.segment_lengths[segment]:
        figure, axes = _grid(1.5 + 0.8 * len(channels))
        names = [result.channel_names[c] for c in channels]
        plot_traces(
            result,
            recording,
            start=start,
            duration=TRACE_SECONDS,
            segment=segment,
            channels=names,
            ax=axes[0, 0],
        )
        yield picture_of(
            f"The filtered signal in segment {result.segment_names[segment]}, around the middle spike",
            figure,
        )


def cleaning(result: Spikes, recording: Recording) -> Iterator[Picture]:
    """The signal before and after cleaning, at an example of each thing that was taken out."""
    mains, masks, examples = result.mains, result.masks, []
    if len(mains):
        row, channel = np.unravel_index(mains.size.argmax(), mains.size.shape)
        examples.append(
            ("Mains", mains.segment[row], (mains.start[row] + mains.stop[row]) // 2, channel)
        )
    if len(shared := result.shared_noise):
        sizes = np.abs(shared.size) * np.isfinite(shared.floor)[:, None]
        row, channel = np.unravel_index(sizes.argmax(), sizes.shape)
        place = int(shared.start[row]), int(shared.stop[row]), int(shared.segment[row])
        traces = traces_of(result, recording).uncleaned().of_channels(np.array([channel]))
        loudest = place[0] + np.abs(np.nan_to_num(traces.read(*place))).argmax()
        examples.append(("Shared noise", place[2], loudest, channel))
    if len(edges := result.stimulus_artifacts):
        shapes = result.artifact_shapes
        largest = np.where(np.isin(shapes.shape, edges.shape), shapes.size, 0).argmax()
        rows = np.flatnonzero(edges.shape == shapes.shape[largest])
        row, name = rows[len(rows) // 2], "The artifact of a stimulus"
        examples.append((name, edges.segment[row], edges.start[row], shapes.channel[largest]))
    if len(rows := np.flatnonzero(masks.reason == MASK_REASONS.index("artifact"))):
        row = rows[len(rows) // 2]
        examples.append(("An artifact", masks.segment[row], masks.start[row], masks.channel[row]))
    for name, segment, sample, channel in examples:
        figure, axes = _grid(3.6, 2, sharex=True)
        plot_cleaning(result, recording, int(segment), int(sample), int(channel), axes[:, 0])
        where = (
            f"channel {result.channel_names[channel]} in segment {result.segment_names[segment]}"
        )
        yield picture_of(f"{name}, before and after: {where}", figure)


def fits(result: Spikes) -> Iterator[Picture]:
    for c in shown_channels(result):
        if sides := [side for s, side in enumerate(SIDES) if fitted_windows(result, c, s)]:
            figure, axes = _grid(2.7, 1, len(sides))
            for side, ax in zip(sides, axes[0], strict=True):
                plot_fit(result, result.channel_names[c], side=side, ax=ax)
            yield picture_of(f"Channel {result.channel_names[c]}", figure)


def over_time(result: Spikes) -> Iterator[Picture]:
    plots = {"Thresholds": plot_thresholds, "Noise": plot_noise, "Firing rates": plot_rates}
    for caption, plot in plots.items() if len(result.thresholds) else ():
        figure, axes = _grid(2.8)
        plot(result, ax=axes[0, 0])
        yield picture_of(caption, figure)
    if isinstance(result, Sorting) and result.motion:
        groups = np.unique(result.motion.group).tolist()
        for group in groups:
            figure, axes = _grid(7)
            plot_motion(result, group=group, ax=axes[0, 0])
            where = f" along group {group}" * (len(groups) > 1)
            caption = f"The tissue's motion{where}. The streaks of spikes should follow the lines."
            yield picture_of(caption, figure)


def response_map(table: "pd.DataFrame") -> Picture:
    units = table.iloc[:, 0].nunique()
    size = map_size(units, len(table) // units)
    figure = Figure(size, layout="constrained")
    plot_response_map(table, ax=figure.subplots())
    return picture_of(
        "The change of rate. A dot marks a response, on a strip of its phases in order: red for "
        "excited, and blue for inhibited. A ? marks too few trials.",
        figure,
    )


def responses(result: Spikes, settings: ResponseSettings) -> Iterator[Picture]:
    """Rasters and histograms of every unit and condition, split over as many pictures as needed."""
    units, conditions = Trains(result).numbers, conditions_of(result, settings.by)
    for first in range(0, len(conditions), GRID_STIMULI):
        for top in range(0, len(units), GRID_UNITS):
            rows, columns = units[top : top + GRID_UNITS], conditions[first : first + GRID_STIMULI]
            figure = Figure((WIDTH, grid_size(len(rows), 0)[1]), layout="constrained")
            draw_grid(result, rows, columns, around(result, settings), None, figure.subplots())
            names = [condition.name for condition in columns]
            named = "; ".join(f"Stimulus {name}" for name in names) if any(names) else "All trials"
            yield picture_of(
                f"{named}: trials from the top in the order of recording, over their mean rate",
                figure,
            )


def unit(result: Sorting, u: int) -> Picture:
    """A unit's plots: first the unit alone, then against its nearest neighbour, and its drift."""
    figure = Figure((WIDTH, 4.3))
    figure.subplots_adjust(0.085, 0.11, 0.98, 0.94, wspace=0.36, hspace=0.62)
    places = iter(figure.add_gridspec(2, 3))

    def next_axes(title: str) -> Axes:
        ax = prepared(figure.add_subplot(next(places)))
        ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
        return ax

    plot_template(result, u, ax=next_axes("Waveform"))
    plot_autocorrelogram(result, u, ax=next_axes("Autocorrelogram"))
    plot_amplitudes(result, u, ax=next_axes("Amplitudes"))
    other = int(result.quality.nearest_unit[u])
    pair = [u, other] if other >= 0 and result.quality.n_spikes[other] else [u]
    if result.features is not None and result.quality.n_spikes[u]:
        draw_features(next_axes("Features"), result, pair)
    if len(pair) == 2:
        counts = correlogram(result, *(spikes_of(result, own) for own in pair))
        period_s = min(refractory_period(result, own) for own in pair)
        draw_correlogram(
            next_axes(f"Cross-correlogram with unit {other}"), counts, ORANGE, period_s
        )
    if result.drift is not None:
        plot_drift(result, u, ax=next_axes("Drift"))
    return picture_of(f"The plots of unit {u}", figure)
