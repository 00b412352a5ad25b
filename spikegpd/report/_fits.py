"""The fits behind the thresholds."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from spikegpd.errors import SpikeGPDError
from spikegpd.readers import channel_indices
from spikegpd.report._style import BLUE, GREY, INK, ORANGE, SKY, literal, prepared
from spikegpd.results import HISTOGRAM_BIN, THRESHOLD_RULES, Spikes


def fitted_windows(result: Spikes, channel: int) -> list[tuple[int, int]]:
    """The histograms of a channel that have a fit, each with its window, the fullest first."""
    t = result.thresholds
    last = {int(segment): window for window, segment in enumerate(t.segment)}
    pairs = {last[int(segment)]: k for k, segment in enumerate(t.histogram_segment)}
    usable = [(k, w) for w, k in pairs.items() if np.isfinite(t.parameters[w, channel]).all()]
    return sorted(usable, key=lambda pair: -t.histogram[pair[0], channel].sum())


def plot_fit(
    result: Spikes,
    channel: str | int,
    *,
    side: Literal["lower", "upper"] = "lower",
    ax: Axes | None = None,
) -> Axes:
    """One side of a channel's samples against the fitted law, in the last window of a segment.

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
    if not (windows := fitted_windows(result, c)):
        raise SpikeGPDError(f"Channel {channel} has no fit to show. Choose another.")
    k, window = windows[0]
    counts, sign, law = t.histogram[k, c], 2 * s - 1, t.law(window, c)
    model, ax = law.right if s else law.left, prepared(ax)
    share = np.cumsum(counts[s, ::-1])[::-1] / counts.sum()
    x = sign * np.arange(len(share)) * HISTOGRAM_BIN * t.noise[window, c]
    outward = sign * (x - law.mode)
    ax.plot(x[share > 0], share[share > 0], ".", color=INK, ms=4, label="samples")
    ax.plot(x, model.sf(outward), color=ORANGE, label="G-E-GPD")
    ax.plot(
        x, model.gamma1 * ndtr((model.mu - outward) / model.sigma), color=SKY, label="its Gaussian"
    )
    ax.axvline(law.mode + sign * model.u1, color=GREY, linestyle=":", label="u1")
    ax.axvline(law.mode + sign * model.u2, color=GREY, linestyle="-.", label="u2")
    if np.isfinite(threshold := t.value[window, c, s]):
        rule = THRESHOLD_RULES[t.rule[window, c, s]]
        ax.axvline(threshold, color=BLUE, linestyle="--", label=f"threshold ({rule})")
    name, unit = literal(result.channel_names[c]), literal(result.channel_units[c])
    ax.set(yscale="log", ylim=(0.3 / counts.sum(), 1), xlim=sorted((0, x[-1])))
    ax.set(xlabel=f"Channel {name}, {side} side ({unit})", ylabel="Share of samples beyond")
    ax.legend(frameon=False, fontsize="x-small", loc="upper right" if s else "upper left", ncols=2)
    return ax
