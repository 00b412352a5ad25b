"""Plots of one unit, and of it beside another."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.report._colours import BLUE, GREY, INK, ORANGE
from spikegpd.report._style import literal, prepared, running_time
from spikegpd.report._unit_data import (
    LAGS,
    FeaturePlane,
    correlogram,
    measured_amplitudes,
    refractory_period,
    spikes_of,
    thinned,
    unsorted_near,
    waveforms,
)
from spikegpd.results import Sorting

SHOWN_CHANNELS = 4
#: An axis of position spans at least this many µm, so that noise does not look like movement.
LEAST_MICRONS = 30.0


def plot_template(result: Sorting, unit: int, *, ax: Axes | None = None) -> Axes:
    """A unit's mean waveform on its four largest channels.

    Parameters
    ----------
    result : Sorting
        What `sort` returned.
    unit : int
        The unit's number, from 0.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    spikes_of(result, unit)
    shown, ax = waveforms(result, unit, SHOWN_CHANNELS), prepared(ax)
    for channel, values in zip(shown.channels, shown.values.T, strict=True):
        ax.plot(shown.ms, values, linewidth=1.2, label=literal(result.channel_names[channel]))
    unit_name = literal(result.channel_units[result.quality.channel[unit]])
    ax.set(xlabel="Time from the peak (ms)", ylabel=f"Template ({unit_name})")
    channel_legend(ax)
    return ax


def channel_legend(ax: Axes) -> None:
    """Add a legend of the channels on the left, where the waveform is flat before its peak."""
    sizes = {"fontsize": "x-small", "title_fontsize": "x-small"}
    low, high = ax.get_ylim()
    corner: Literal["lower left", "upper left"] = "lower left" if -low > high else "upper left"
    ax.legend(frameon=False, title="channel", loc=corner, handlelength=1, **sizes)


def plot_autocorrelogram(result: Sorting, unit: int, *, ax: Axes | None = None) -> Axes:
    """The pairs of a unit's spikes by lag. A single neuron leaves its shaded refractory period empty.

    Parameters
    ----------
    result : Sorting
        What `sort` returned.
    unit : int
        The unit's number, from 0.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    rows, ax = spikes_of(result, unit), prepared(ax)
    return draw_correlogram(
        ax, correlogram(result, rows, rows), BLUE, refractory_period(result, unit)
    )


def draw_correlogram(ax: Axes, counts: Array, colour: str, period_s: float) -> Axes:
    ax.axvspan(-1000 * period_s, 1000 * period_s, color=GREY, alpha=0.25, linewidth=0)
    ax.stairs(counts, 1000 * LAGS, fill=True, color=colour)
    ax.set(xlabel="Lag (ms)", ylabel="Pairs of spikes", ylim=(0, 1.05 * max(counts.max(), 1)))
    return ax


def draw_features(ax: Axes, result: Sorting, units: list[int]) -> None:
    trains = [spikes_of(result, unit) for unit in units]
    plane = FeaturePlane(result, trains)
    for unit, rows, shown, colour in zip(units, trains, plane.shown, (BLUE, ORANGE), strict=False):
        if shown:
            x, y = plane.points(thinned(rows)).T
            ax.plot(x, y, ".", color=colour, ms=2.5, alpha=0.6, label=f"unit {unit}")
    ax.set(xlabel=plane.labels[0], ylabel=plane.labels[1], xticks=[], yticks=[])
    if any(plane.shown):
        ax.legend(frameon=False, fontsize="x-small", markerscale=3, handletextpad=0)


def plot_amplitudes(result: Sorting, unit: int, *, ax: Axes | None = None) -> Axes:
    """A unit's measured amplitudes over time, where drift and loss show.

    The dashed line is the limit of matching. Grey dots are the spikes in no unit near it.

    Parameters
    ----------
    result : Sorting
        What `sort` returned.
    unit : int
        The unit's number, from 0.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    rows, ax = spikes_of(result, unit), prepared(ax)
    for own, colour, layer in ((rows, BLUE, 2), (unsorted_near(result, [unit]), GREY, 1)):
        own = thinned(own)
        time = running_time(ax, result, result.segment[own], result.sample_index[own])
        sizes = measured_amplitudes(result, own)
        ax.plot(time, sizes, ".", color=colour, ms=2, alpha=0.6, zorder=layer)
    if np.isfinite(limit := result.quality.amplitude_limit[unit]):
        ax.axhline(limit, color=INK, linewidth=0.8, linestyle="--")
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.set_ylabel(f"Amplitude ({literal(result.channel_units[result.quality.channel[unit]])})")
    return ax


def plot_drift(result: Sorting, unit: int, *, ax: Axes | None = None) -> Axes:
    """How a unit moved: its position along the probe, or else its size on its four largest channels.

    Parameters
    ----------
    result : Sorting
        What `sort` returned.
    unit : int
        The unit's number, from 0.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    spikes_of(result, unit)
    if (drift := result.drift) is None:
        raise SpikeGPDError("This result does not keep how its units moved. Sort the recording.")
    ax, rows = prepared(ax), drift.unit == unit
    time = running_time(ax, result, drift.segment[rows], drift.sample_index[rows])
    if result.positions is not None and len(result.positions) > SHOWN_CHANNELS:
        axis = int(np.ptp(result.positions, axis=0).argmax())
        ax.plot(time, drift.position[rows, axis], ".-", color=BLUE, ms=3, linewidth=1)
        middle, reach = np.mean(ax.get_ylim()), max(np.ptp(ax.get_ylim()), LEAST_MICRONS) / 2
        ax.set(ylabel=f"Position {'xy'[axis]} (µm)", ylim=(middle - reach, middle + reach))
        return ax
    largest = np.isin(
        result.template_channels[unit], waveforms(result, unit, SHOWN_CHANNELS).channels
    )
    ax.plot(time, drift.size[rows][:, largest], ".-", ms=3, linewidth=1)
    unit_name = literal(result.channel_units[result.quality.channel[unit]])
    ax.set(ylabel=f"Peak to peak ({unit_name})", ylim=(0, 1.1 * drift.size[rows].max(initial=1e-9)))
    return ax
