"""The HTML report, and its plots. Each plot takes and returns matplotlib axes."""

from spikegpd.report._diagnostics import (
    plot_mean_excess,
    plot_quantiles,
    plot_survival,
    plot_tail_index,
)
from spikegpd.report._fits import plot_fit
from spikegpd.report._over_time import plot_noise, plot_rates, plot_thresholds
from spikegpd.report._page import write_index, write_report
from spikegpd.report._responses import plot_response_grid, plot_response_map, response_figure
from spikegpd.report._style import new_axes, save_figure
from spikegpd.report._traces import plot_traces
from spikegpd.report._trials import plot_psth, plot_raster
from spikegpd.report._units import plot_amplitudes, plot_autocorrelogram, plot_drift, plot_template

__all__ = [
    "plot_amplitudes",
    "plot_autocorrelogram",
    "plot_drift",
    "plot_fit",
    "plot_mean_excess",
    "plot_noise",
    "plot_psth",
    "plot_quantiles",
    "plot_raster",
    "plot_rates",
    "plot_response_grid",
    "plot_response_map",
    "plot_survival",
    "plot_tail_index",
    "plot_template",
    "plot_thresholds",
    "plot_traces",
    "write_report",
]
