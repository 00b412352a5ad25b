"""Plots of a result or a fit. Each takes and returns matplotlib axes."""

from spikegpd.report._diagnostics import (
    plot_mean_excess,
    plot_quantiles,
    plot_survival,
    plot_tail_index,
)
from spikegpd.report._fits import plot_fit
from spikegpd.report._traces import plot_traces

__all__ = [
    "plot_fit",
    "plot_mean_excess",
    "plot_quantiles",
    "plot_survival",
    "plot_tail_index",
    "plot_traces",
]
