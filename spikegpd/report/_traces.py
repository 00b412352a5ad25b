"""Traces with their thresholds and spikes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from spikegpd._support.arrays import nan_median
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording, channel_indices, segment_index
from spikegpd.report._colours import BLUE, GREY, INK, RED
from spikegpd.report._style import legend_above, literal, prepared
from spikegpd.results import Spikes, traces_of

MAX_CHANNELS = 8
#: The span of a plot of cleaning: five cycles of 50 Hz mains
CLEANING_SECONDS = 0.1


def plot_traces(
    result: Spikes,
    recording: Recording,
    *,
    start: float = 0.0,
    duration: float = 0.5,
    segment: str | int = 0,
    channels: Sequence[str | int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The filtered traces, with thresholds and spikes.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    recording : Recording
        What the result was made from.
    start, duration : float
        In seconds, from the segment's start.
    segment : str or int
        Its name, or its position from 0.
    channels : sequence of str or int, optional
        Their names. Numbers mean the names that end in them, or else positions from 0. Default:
        the first eight.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import spikegpd
    >>> traces = spikegpd.simulator.simulate(5).traces
    >>> spikes = spikegpd.detect(traces, sampling_rate=15_000)
    >>> recording = spikegpd.open_recording(traces, sampling_rate=15_000)
    >>> ax = spikegpd.report.plot_traces(spikes, recording, start=1.0, duration=0.2)
    >>> ax.figure.savefig("example.png")
    """
    if recording.channel_names != result.channel_names:
        raise SpikeGPDError(
            "This recording has other channels than the result. Open the same ones."
        )
    segment = segment_index(result.segment_names, segment)
    rate, thresholds = result.sampling_rate, result.thresholds
    first = max(round(start * rate), 0)
    stop = min(first + round(duration * rate), recording.n_samples(segment))
    if stop <= first:
        raise SpikeGPDError(f"The segment has no samples at {start:g} s. Choose an earlier start.")
    names = result.channel_names
    chosen = channel_indices(names, names[:MAX_CHANNELS] if channels is None else channels)
    traces = traces_of(result, recording).read(first, stop, segment)
    time = np.arange(first, stop) / rate + result.segment_starts[segment]
    shown = (
        (result.segment == segment) & (result.sample_index >= first) & (result.sample_index < stop)
    )
    windows = np.flatnonzero(thresholds.segment == segment)
    ax, labels = prepared(ax), []
    for row, c in enumerate(chosen):
        limits = np.full((len(time), 2), np.nan)
        for w in windows[(thresholds.stop[windows] > first) & (thresholds.start[windows] < stop)]:
            limits[max(thresholds.start[w] - first, 0) : thresholds.stop[w] - first] = (
                thresholds.value[w, c]
            )
        limits[np.isinf(limits)] = np.nan
        span = 2 * np.nanmax(np.abs(np.r_[traces[:, c], 1.5 * limits.ravel(), 1e-30]))
        here = shown & (result.channel == c)
        ax.plot(time, traces[:, c] / span - row, color=INK, linewidth=0.5)
        lines = ax.plot(time, limits / span - row, color=BLUE, linewidth=0.9, linestyle="--")
        dots = ax.plot(
            result.time[here], result.amplitude[here] / span - row, "o", color=RED, ms=3.5
        )
        if row == 0:
            lines[0].set_label("thresholds")
            dots[0].set_label("spikes")
        size = f"±{span / 2:.3g} {literal(result.channel_units[c])}" if span > 1e-29 else "masked"
        labels.append(f"{literal(names[c])}\n{size}")
    ax.set_yticks(-np.arange(len(chosen)), labels)
    ax.set(xlabel="Time (s)", ylabel="Channel and its range", xlim=(time[0], time[-1] + 1 / rate))
    legend_above(ax)
    return ax


def plot_cleaning(
    result: Spikes,
    recording: Recording,
    segment: int,
    sample: int,
    channel: int,
    axes: Sequence[Axes],
) -> None:
    """Plot a channel around a sample: raw and filtered on the first axes, clean on the second."""
    rate, half = result.sampling_rate, round(CLEANING_SECONDS * result.sampling_rate / 2)
    first, stop = max(sample - half, 0), min(sample + half, recording.n_samples(segment))
    time, traces = (
        np.arange(first, stop) / rate + result.segment_starts[segment],
        traces_of(result, recording),
    )
    stored = recording.read(first, stop, segment=segment)[:, channel]
    before, after = (prepared(ax) for ax in axes)
    before.plot(time, stored - nan_median(stored), color=GREY, linewidth=0.6, label="stored")
    filtered = traces.uncleaned().read(first, stop, segment)[:, channel]
    before.plot(time, filtered, color=INK, linewidth=0.6, label="filtered")
    clean = traces.read(first, stop, segment)[:, channel]
    after.plot(time, clean, color=INK, linewidth=0.6)
    after.fill_between(
        time,
        0,
        1,
        np.isnan(clean).tolist(),
        color=GREY,
        alpha=0.3,
        transform=after.get_xaxis_transform(),
    )
    unit = literal(result.channel_units[channel])
    before.set(ylabel=f"Before ({unit})")
    after.set(ylabel=f"After ({unit})", xlabel="Time (s)", xlim=(time[0], time[-1] + 1 / rate))
    legend_above(before)
