"""The fits behind the thresholds."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import channel_indices
from spikegpd.report._colours import BLUE, GREY, INK, ORANGE, SKY
from spikegpd.report._fit_data import PeakCurves, gaussian_beyond, peak_curves
from spikegpd.report._style import literal, prepared
from spikegpd.results import HISTOGRAM_BIN, THRESHOLD_RULES, Spikes
from spikegpd.stats import GEGPD


def fitted_windows(result: Spikes, channel: int, side: int) -> list[tuple[int, int]]:
    """The (histogram, window) indexes with a fit on this channel and side, most counts first."""
    t = result.thresholds
    last = {int(segment): window for window, segment in enumerate(t.segment)}
    pairs = {last[int(segment)]: k for k, segment in enumerate(t.histogram_segment)}
    usable = [(k, w) for w, k in pairs.items() if np.isfinite(t.parameters[w, channel, side]).all()]
    return sorted(usable, key=lambda pair: -t.histogram[pair[0], channel].sum())


def _draw_peaks(ax: Axes, curves: PeakCurves) -> None:
    ax.stairs(curves.counts, curves.edges, fill=True, color=GREY, alpha=0.5, label="peaks")
    ax.plot(curves.middles, curves.law, color=ORANGE, label="G-E-GPD")
    ax.plot(curves.middles, curves.noise, color=SKY, label="its Gaussian: the noise")
    ax.set(yscale="log", ylim=(0.3, 3 * curves.counts.max() + 1), ylabel="Peaks in the window")
    ax.set_xlim(curves.edges.min(), curves.edges.max())


def _draw_samples(
    ax: Axes, share: Array, edges: Array, sign: int, mode: float, model: GEGPD
) -> None:
    """Draw the survival function for a result of format 1, whose law describes all the samples."""
    x, outward = sign * edges, edges - sign * mode
    ax.plot(x[share > 0], share[share > 0], ".", color=INK, ms=4, label="samples")
    ax.plot(x, model.sf(outward), color=ORANGE, label="G-E-GPD")
    ax.plot(x, gaussian_beyond(model, outward), color=SKY, label="its Gaussian")
    ax.set(
        yscale="log",
        ylim=(0.3 * share[share > 0].min(initial=1), 1),
        ylabel="Share of samples beyond",
    )
    ax.set_xlim(*sorted((0, x[-1])))


def plot_fit(
    result: Spikes,
    channel: str | int,
    *,
    side: Literal["lower", "upper"] = "lower",
    ax: Axes | None = None,
) -> Axes:
    """One side of a channel's peak heights against the fitted law, in the last window of a segment.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    channel : str or int
        Its name. Numbers mean the names that end in them, or else positions from 0.
    side : "lower" or "upper"
        The side of the mode.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    (c,), s, t = (
        channel_indices(result.channel_names, [channel]),
        int(side == "upper"),
        result.thresholds,
    )
    if not (windows := fitted_windows(result, c, s)):
        raise SpikeGPDError(
            f"Channel {channel} has no fit to show on its {side} side. Choose another channel or side."
        )
    k, window = windows[0]
    counts, sign, mode = t.histogram[k, c], 2 * s - 1, float(t.mode[window, c])
    model, ax = t._side_law(window, c, s), prepared(ax)
    assert model is not None
    edges = np.arange(counts.shape[1]) * HISTOGRAM_BIN * t.noise[window, c]
    if t.of_peaks[window]:
        _draw_peaks(ax, peak_curves(counts[s], t.noise[window, c], sign, model))
    else:
        _draw_samples(ax, np.cumsum(counts[s, ::-1])[::-1] / counts.sum(), edges, sign, mode, model)
    ax.axvline(mode + sign * model.u1, color=GREY, linestyle=":", label="u1")
    if np.isfinite(threshold := t.value[window, c, s]):
        rule = THRESHOLD_RULES[t.rule[window, c, s]]
        ax.axvline(threshold, color=BLUE, linestyle="--", label=f"threshold ({rule})")
    name, unit = literal(result.channel_names[c]), literal(result.channel_units[c])
    ax.set(xlabel=f"Channel {name}, {side} side ({unit})")
    ax.legend(frameon=False, fontsize="x-small", loc="upper right" if s else "upper left")
    return ax
