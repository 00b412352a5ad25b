"""Plots of one unit."""

import numpy as np
from matplotlib.axes import Axes

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.report._style import BLUE, GREY, literal, prepared, running_time
from spikegpd.results import REFRACTORY, Sorting, Spikes, clock_offsets, template_span

SHOWN_CHANNELS, SHOWN_SPIKES = 4, 3000
#: A position's axis spans at least this, so that noise does not look like movement.
LEAST_MICRONS = 30.0


def spikes_of(result: Spikes, unit: int) -> Array:
    if not isinstance(result, Sorting) or unit not in result.unit_ids:
        raise SpikeGPDError(
            f"There is no unit {unit}. Give a result of sort, and one of its units."
        )
    return np.flatnonzero(result.unit == unit)


def _largest(result: Sorting, unit: int) -> Array:
    """The columns of a unit's template that are drawn."""
    known = result.template_channels[unit] >= 0
    sizes = np.where(known, np.ptp(result.local_templates[unit], axis=0), -1)
    return np.sort(np.argsort(-sizes)[: min(SHOWN_CHANNELS, known.sum())])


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
    for k in _largest(result, unit):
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
    ax.plot(time, drift.size[rows][:, _largest(result, unit)], ".-", ms=3, linewidth=1)
    unit_name = literal(result.channel_units[result.quality.channel[unit]])
    ax.set(ylabel=f"Peak to peak ({unit_name})", ylim=(0, 1.1 * drift.size[rows].max(initial=1e-9)))
    return ax
