"""The paper's diagnostic plots of a sample against its fitted law."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from spikegpd import stats
from spikegpd._support.types import Array
from spikegpd.report._colours import BLUE, GREEN, GREY, INK, ORANGE
from spikegpd.report._style import prepared
from spikegpd.stats import ordered

VALUE = "Value (the sample's unit)"


def _ranks(first: int, last: int, count: int = 300) -> Array:
    return np.unique(np.geomspace(first, max(last, first), count).astype(int))


def _junctions(ax: Axes, model: stats.GEGPD) -> Axes:
    limits = ax.get_xlim()
    ax.axvline(model.u1, color=GREY, linestyle=":", label="u1")
    ax.axvline(model.u2, color=GREY, linestyle="--", label="u2")
    ax.set_xlim(limits)
    ax.legend(frameon=False)
    return ax


def plot_survival(sample: ArrayLike, model: stats.GEGPD, *, ax: Axes | None = None) -> Axes:
    """The share of values beyond each value, on a log scale.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    model : GEGPD
        The law that was fitted to the sample, such as `fit(sample).model`.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    x, ax = ordered(sample)[::-1], prepared(ax)
    ranks = _ranks(1, int(0.9 * len(x)))
    ax.plot(x[ranks - 1], ranks / len(x), ".", color=INK, ms=3, label="sample")
    ax.plot(x[ranks - 1], model.sf(x[ranks - 1]), color=ORANGE, label="G-E-GPD")
    ax.set(yscale="log", xlabel=VALUE, ylabel="Share beyond", ylim=(0.3 / len(x), 1.5))
    return _junctions(ax, model)


def plot_mean_excess(sample: ArrayLike, model: stats.GEGPD, *, ax: Axes | None = None) -> Axes:
    """The mean excess over each threshold, which is a line where the tail is Pareto.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    model : GEGPD
        The law that was fitted to the sample, such as `fit(sample).model`.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    x, ax = ordered(sample), prepared(ax)
    levels = x[-_ranks(5, len(x) // 2)]
    ax.plot(levels, stats.mean_excess(x, levels), ".", color=INK, ms=3, label="sample")
    if model.xi < 1:
        tail = levels[levels >= model.u2]
        ax.plot(tail, model.xi * tail / (1 - model.xi), color=ORANGE, label="G-E-GPD")
    ax.set(xlabel="Threshold (the sample's unit)", ylabel="Mean excess (the sample's unit)")
    return _junctions(ax, model)


def plot_tail_index(sample: ArrayLike, model: stats.GEGPD, *, ax: Axes | None = None) -> Axes:
    """Hill's and the QQ estimate, by the number of largest values used.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    model : GEGPD
        The law that was fitted to the sample, such as `fit(sample).model`.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    x, ax = ordered(sample), prepared(ax)
    top = x[x > 0][-min(len(x) // 3, 200_000) :]
    usable = [int(k) for k in _ranks(10, len(top) - 1, 60) if k < len(top) and top[-k] < top[-1]]
    for estimator, colour, label in ((stats.hill, BLUE, "Hill"), (stats.qq, GREEN, "QQ")):
        ax.plot(usable, [estimator(top[-k - 1 :], k).xi for k in usable], color=colour, label=label)
    ax.axhline(model.xi, color=ORANGE, label="G-E-GPD")
    ax.axvline(max((x > model.u2).sum(), 1), color=GREY, linestyle="--", label="beyond u2")
    ax.set(xscale="log", xlabel="Number of largest values", ylabel="Tail index ξ")
    ax.legend(frameon=False)
    return ax


def plot_quantiles(sample: ArrayLike, model: stats.GEGPD, *, ax: Axes | None = None) -> Axes:
    """The sample's upper quantiles against the law's.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    model : GEGPD
        The law that was fitted to the sample, such as `fit(sample).model`.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    x, ax = ordered(sample), prepared(ax)
    ranks = _ranks(1, len(x) // 2)
    ax.plot(model.isf(ranks / (len(x) + 1)), x[-ranks], ".", color=INK, ms=3)
    ax.plot(x[-ranks[[0, -1]]], x[-ranks[[0, -1]]], color=ORANGE)
    ax.set(xlabel="The law's quantile (the sample's unit)", ylabel="The sample's quantile")
    return ax
