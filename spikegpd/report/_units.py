"""Plots of one unit."""

import numpy as np
from matplotlib.axes import Axes

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.report._style import BLUE, GREY, literal, prepared, running_time
from spikegpd.results import REFRACTORY, Sorting, Spikes, clock_offsets, template_span

SHOWN_CHANNELS, SHOWN_SPIKES = 4, 3000


def spikes_of(result: Spikes, unit: int) -> Array:
    if not isinstance(result, Sorting) or not 0 <= unit < result.n_units:
        raise SpikeGPDError(
            f"There is no unit {unit}. Give a result of sort, and one of its units."
        )
    return np.flatnonzero(result.unit == unit)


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
    waveform, channels, ax = (
        result.local_templates[unit],
        result.template_channels[unit],
        prepared(ax),
    )
    ms = (
        1000
        * (np.arange(len(waveform)) - template_span(result.sampling_rate)[0])
        / result.sampling_rate
    )
    sizes = np.where(channels >= 0, np.ptp(waveform, axis=0), -1)
    for k in np.sort(np.argsort(-sizes)[: min(SHOWN_CHANNELS, (channels >= 0).sum())]):
        ax.plot(ms, waveform[:, k], linewidth=1.2, label=literal(result.channel_names[channels[k]]))
    unit_name = literal(result.channel_units[result.quality.channel[unit]])
    ax.set(xlabel="Time from the peak (ms)", ylabel=f"Template ({unit_name})")
    ax.legend(frameon=False, fontsize="x-small", title="channel", title_fontsize="x-small")
    return ax


def plot_autocorrelogram(result: Sorting, unit: int, *, ax: Axes | None = None) -> Axes:
    """The pairs of a unit's spikes by lag. A single neuron leaves the shaded middle empty.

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
    times = (
        clock_offsets(result)[result.segment[rows]]
        + result.sample_index[rows] / result.sampling_rate
    )
    edges = np.arange(41) * REFRACTORY / 2
    counts = np.diff([times.searchsorted(times + edge, "right").sum() for edge in edges])
    ax.axvspan(-1000 * REFRACTORY, 1000 * REFRACTORY, color=GREY, alpha=0.25, linewidth=0)
    ax.stairs(
        np.r_[counts[::-1], counts], 1000 * np.r_[-edges[:0:-1], edges], fill=True, color=BLUE
    )
    ax.set(xlabel="Lag (ms)", ylabel="Pairs of spikes", ylim=(0, 1.05 * max(counts.max(), 1)))
    return ax


def plot_amplitudes(result: Sorting, unit: int, *, ax: Axes | None = None) -> Axes:
    """A unit's amplitudes over time, where drift and loss show.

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
    rows = rows[:: len(rows) // SHOWN_SPIKES + 1]
    time = running_time(ax, result, result.segment[rows], result.sample_index[rows])
    ax.plot(time, result.amplitude[rows], ".", color=BLUE, ms=2, alpha=0.6)
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.set_ylabel(f"Amplitude ({literal(result.channel_units[result.quality.channel[unit]])})")
    return ax
