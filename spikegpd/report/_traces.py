"""Traces with their thresholds and spikes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from spikegpd.detection._traces import Traces
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.readers._names import channel_indices
from spikegpd.report._style import BLUE, INK, RED, legend_above, literal, prepared
from spikegpd.results import Spikes

MAX_CHANNELS = 8


def plot_traces(
    result: Spikes,
    recording: Recording,
    *,
    start: float = 0.0,
    duration: float = 0.5,
    segment: int = 0,
    channels: Sequence[str | int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The filtered traces from `start` seconds into a segment, with thresholds and spikes."""
    rate, thresholds = result.sampling_rate, result.thresholds
    first = max(round(start * rate), 0)
    stop = min(first + round(duration * rate), recording.n_samples(segment))
    if stop <= first:
        raise SpikeGPDError(f"The segment has no samples at {start:g} s. Choose an earlier start.")
    names = result.channel_names
    chosen = channel_indices(names, names[:MAX_CHANNELS] if channels is None else channels)
    traces = Traces.of_result(recording, result).read(first, stop, segment)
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
