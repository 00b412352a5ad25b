"""Thresholds, noise and firing rates over time: lines for a few channels, and a map for many."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Array
from spikegpd.report._colours import COLOURS
from spikegpd.report._style import legend_above, literal, prepared, running_time
from spikegpd.results import Spikes

MAX_LINES, MAX_POINTS = 8, 400


def _over_windows(
    result: Spikes, ax: Axes | None, tables: list[Array], label: str, map_label: str | None = None
) -> Axes:
    """Plot tables of windows x channels over time. With many channels, map only the first table."""
    t, ax, names = result.thresholds, prepared(ax), result.channel_names
    starts, stops = (running_time(ax, result, t.segment, edge) for edge in (t.start, t.stop))
    if not len(t):
        return ax
    runs = np.array_split(np.arange(len(t)), min(len(t), MAX_POINTS))
    edges = np.r_[[starts[run[0]] for run in runs], stops[-1]]
    tables = [np.where(np.isfinite(table), table, np.nan) for table in tables]
    tables = [np.array([nan_median(table[run]) for run in runs]) for table in tables]
    if len(names) > MAX_LINES:
        values = np.abs(tables[0].T)
        top = np.nanquantile(np.r_[values.ravel(), 0], 0.99)
        mesh = ax.pcolormesh(
            edges,
            np.arange(len(names) + 1) - 0.5,
            values,
            cmap="cividis",
            vmax=top,
            rasterized=True,
        )
        ax.figure.colorbar(mesh, ax=ax, label=map_label or label)
        ticks = np.unique(np.linspace(0, len(names) - 1, 8).astype(int))
        ax.set_yticks(ticks, [literal(names[c]) for c in ticks])
        ax.set_ylabel("Channel")
        return ax
    for c, name in enumerate(names):
        for k, table in enumerate(tables):
            style: dict[str, Any] = {
                "color": COLOURS[c % len(COLOURS)],
                "linestyle": "-" if c < len(COLOURS) else "--",
            }
            ax.plot(
                edges,
                np.r_[table[:, c], table[-1, c]],
                drawstyle="steps-post",
                label=None if k else f" {literal(name)}",
                **style,
            )
    low, high = ax.get_ylim()
    ax.set(ylabel=label, ylim=(min(low, 0), max(1.05 * high, 0)))
    legend_above(ax)
    return ax


def _unit(result: Spikes) -> str:
    return literal(", ".join(dict.fromkeys(result.channel_units)))


def plot_thresholds(result: Spikes, *, ax: Axes | None = None) -> Axes:
    """Both thresholds of each channel. A map of many shows the side with more spikes.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    sides = [result.thresholds.lower, result.thresholds.upper]
    upper = np.sign(result.amplitude).sum() > 0
    side = f"{'Upper' if upper else 'Lower'} threshold, size ({_unit(result)})"
    return _over_windows(
        result, ax, sides[::-1] if upper else sides, f"Thresholds ({_unit(result)})", side
    )


def plot_noise(result: Spikes, *, ax: Axes | None = None) -> Axes:
    """The noise of each channel.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return _over_windows(result, ax, [result.thresholds.noise], f"Noise ({_unit(result)})")


def plot_rates(result: Spikes, *, ax: Axes | None = None) -> Axes:
    """Each channel's spikes a second, over the time that was searched.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    t, masks = result.thresholds, result.masks
    ends = np.r_[0, np.cumsum(result.segment_lengths)]
    starts, stops, clock = (
        ends[t.segment] + t.start,
        ends[t.segment] + t.stop,
        ends[result.segment] + result.sample_index,
    )
    rates = np.full(t.noise.shape, np.nan)
    for c in range(len(result.channel_names)):
        own, hidden = clock[result.channel == c], masks.channel == c
        first, last = (
            ends[masks.segment[hidden]] + edge[hidden] for edge in (masks.start, masks.stop)
        )
        searched = stops - starts - (covered(first, last, stops) - covered(first, last, starts))
        usable = (searched > 0) & np.isfinite(t.value[:, c]).any(axis=1)
        np.divide(
            result.sampling_rate * (own.searchsorted(stops) - own.searchsorted(starts)),
            searched,
            out=rates[:, c],
            where=usable,
        )
    return _over_windows(result, ax, [rates], "Firing rate (Hz)")


def covered(starts: Array, stops: Array, points: Array) -> Array:
    """The total length of the intervals before each point. They must be sorted and disjoint."""
    totals = np.r_[0, np.cumsum(stops - starts)]
    corners = np.column_stack([starts, stops]).ravel()
    amount: Array = np.interp(points, np.r_[-1, corners], np.r_[0, np.repeat(totals, 2)[1:-1]])
    return amount
