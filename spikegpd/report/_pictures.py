"""The pictures of the HTML page. Their number is bounded, however large the result."""

from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from spikegpd.readers import Recording
from spikegpd.report._fits import fitted_windows, plot_fit
from spikegpd.report._over_time import plot_noise, plot_rates, plot_thresholds
from spikegpd.report._traces import plot_cleaning, plot_traces
from spikegpd.report._trials import plot_psth, plot_raster
from spikegpd.report._units import plot_amplitudes, plot_autocorrelogram, plot_drift, plot_template
from spikegpd.results import MASK_REASONS, Sorting, Spikes

WIDTH, DPI = 10, 96
MAX_CHANNELS, MAX_UNITS, MAX_STIMULI, MAX_RESPONSES = 4, 40, 30, 90
TRACE_SECONDS = 0.4


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


def _grid(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((WIDTH, height), layout="constrained" if columns == 1 else None)
    if columns > 1:  # these are many, and fixed margins draw in half the time
        figure.subplots_adjust(
            0.085, 0.52 / height, 0.98, 1 - 0.27 / height, wspace=0.36, hspace=0.12
        )
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def _picture(caption: str, figure: Figure) -> Picture:
    content = BytesIO()
    figure.savefig(content, format="png", dpi=DPI)
    return Picture(caption, b64encode(content.getvalue()).decode())


def shown_channels(result: Spikes) -> list[int]:
    """All of a few channels, or else the busiest."""
    counts = np.bincount(result.channel, minlength=len(result.channel_names))
    return sorted(np.argsort(-counts, kind="stable")[:MAX_CHANNELS].tolist())


def shown_units(result: Sorting, limit: int) -> list[int]:
    """Single units first, and the largest among them."""
    return sorted(np.lexsort((-result.quality.snr, ~result.quality.single))[:limit].tolist())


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
        yield _picture(
            f"The filtered signal in segment {result.segment_names[segment]}, around the middle spike",
            figure,
        )


def cleaning(result: Spikes, recording: Recording) -> Iterator[Picture]:
    """The signal before and after, where the mains was largest and at the middle artifact."""
    mains, masks, examples = result.mains, result.masks, []
    if len(mains):
        row, channel = np.unravel_index(mains.size.argmax(), mains.size.shape)
        examples.append(
            ("Mains", mains.segment[row], (mains.start[row] + mains.stop[row]) // 2, channel)
        )
    if len(rows := np.flatnonzero(masks.reason == MASK_REASONS.index("artifact"))):
        row = rows[len(rows) // 2]
        examples.append(("An artifact", masks.segment[row], masks.start[row], masks.channel[row]))
    for name, segment, sample, channel in examples:
        figure, axes = _grid(3.6, 2, sharex=True)
        plot_cleaning(result, recording, int(segment), int(sample), int(channel), axes[:, 0])
        where = (
            f"channel {result.channel_names[channel]} in segment {result.segment_names[segment]}"
        )
        yield _picture(f"{name}, before and after: {where}", figure)


def fits(result: Spikes) -> Iterator[Picture]:
    for c in shown_channels(result):
        if fitted_windows(result, c):
            figure, axes = _grid(2.7, 1, 2)
            plot_fit(result, result.channel_names[c], side="lower", ax=axes[0, 0])
            plot_fit(result, result.channel_names[c], side="upper", ax=axes[0, 1])
            yield _picture(f"Channel {result.channel_names[c]}", figure)


def over_time(result: Spikes) -> Iterator[Picture]:
    plots = {"Thresholds": plot_thresholds, "Noise": plot_noise, "Firing rates": plot_rates}
    for caption, plot in plots.items() if len(result.thresholds) else ():
        figure, axes = _grid(2.8)
        plot(result, ax=axes[0, 0])
        yield _picture(caption, figure)


def response_units(result: Spikes, n_stimuli: int) -> list[int | None]:
    if not isinstance(result, Sorting) or not result.n_units:
        return [None]
    return list(shown_units(result, min(max(MAX_RESPONSES // max(n_stimuli, 1), 3), 18)))


def responses(result: Spikes, stimuli: list[str]) -> Iterator[Picture]:
    chosen = response_units(result, len(stimuli))
    for stimulus in stimuli:
        for at in range(0, len(chosen), 3):
            row = chosen[at : at + 3]
            figure, axes = _grid(3.2, 2, min(len(chosen), 3), sharex="col")
            for unit, (top, bottom) in zip(row, axes.T, strict=False):
                plot_raster(result, stimulus=stimulus, unit=unit, ax=top).set_xlabel("")
                plot_psth(result, stimulus=stimulus, unit=unit, ax=bottom)
                top.set_title(
                    "All spikes" if unit is None else f"Unit {unit}", loc="left", fontsize="medium"
                )
            for ax in axes[:, len(row) :].ravel():
                ax.set_visible(False)
            yield _picture(f"Stimulus {stimulus}" if stimulus else "All trials", figure)


def units(result: Sorting) -> Iterator[Picture]:
    q = result.quality
    plots = [plot_template, plot_autocorrelogram, plot_amplitudes]
    plots += [plot_drift] * (result.drift is not None)
    for u in shown_units(result, MAX_UNITS):
        figure, axes = _grid(2.2, 1, len(plots))
        figure.subplots_adjust(wspace=0.5)
        for plot, ax in zip(plots, axes[0], strict=True):
            plot(result, u, ax=ax)
        facts = f"{q.verdict[u]}, {q.n_spikes[u]:,} spikes, SNR {q.snr[u]:.1f}"
        yield _picture(f"Unit {u}: {facts}. {q.reason[u]}", figure)
