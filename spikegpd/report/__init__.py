"""The HTML report, and its plots. Each plot takes and returns matplotlib axes.

Names load when they are asked for, so that the viewer gets the plots' data without matplotlib.
"""

from typing import TYPE_CHECKING

from spikegpd._support.lazy import lazy_names

if TYPE_CHECKING:
    from spikegpd.report._colours import (
        BLUE,
        GREY,
        INK,
        ORANGE,
        RED,
        SHADE,
        SKY,
        distinct_colours,
        unit_colour,
    )
    from spikegpd.report._comparison import write_comparison
    from spikegpd.report._diagnostics import (
        plot_mean_excess,
        plot_quantiles,
        plot_survival,
        plot_tail_index,
    )
    from spikegpd.report._dose_response import plot_dose_response
    from spikegpd.report._evidence import evidence_html
    from spikegpd.report._fit_data import peak_curves
    from spikegpd.report._fits import plot_fit
    from spikegpd.report._html import PAGE_SUFFIXES
    from spikegpd.report._motion import plot_motion
    from spikegpd.report._motion_data import motion_map
    from spikegpd.report._over_time import plot_noise, plot_rates, plot_thresholds
    from spikegpd.report._page import write_index, write_report
    from spikegpd.report._response_grid import plot_response_grid, response_figure
    from spikegpd.report._response_map import plot_response_map
    from spikegpd.report._style import new_axes, save_figure
    from spikegpd.report._traces import plot_traces
    from spikegpd.report._trials import plot_psth, plot_raster
    from spikegpd.report._unit_data import (
        LAGS,
        FeaturePlane,
        correlogram,
        measured_amplitudes,
        refractory_period,
        running_axis,
        running_seconds,
        spikes_of,
        thinned,
        unsorted_near,
        waveforms,
    )
    from spikegpd.report._units import (
        plot_amplitudes,
        plot_autocorrelogram,
        plot_drift,
        plot_template,
    )
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "BLUE": "_colours",
            "GREY": "_colours",
            "INK": "_colours",
            "ORANGE": "_colours",
            "RED": "_colours",
            "SHADE": "_colours",
            "SKY": "_colours",
            "distinct_colours": "_colours",
            "unit_colour": "_colours",
            "write_comparison": "_comparison",
            "plot_mean_excess": "_diagnostics",
            "plot_quantiles": "_diagnostics",
            "plot_survival": "_diagnostics",
            "plot_tail_index": "_diagnostics",
            "evidence_html": "_evidence",
            "peak_curves": "_fit_data",
            "plot_fit": "_fits",
            "PAGE_SUFFIXES": "_html",
            "plot_motion": "_motion",
            "motion_map": "_motion_data",
            "plot_noise": "_over_time",
            "plot_rates": "_over_time",
            "plot_thresholds": "_over_time",
            "write_index": "_page",
            "write_report": "_page",
            "plot_response_grid": "_response_grid",
            "plot_response_map": "_response_map",
            "response_figure": "_response_grid",
            "plot_dose_response": "_dose_response",
            "new_axes": "_style",
            "save_figure": "_style",
            "plot_traces": "_traces",
            "plot_psth": "_trials",
            "plot_raster": "_trials",
            "LAGS": "_unit_data",
            "FeaturePlane": "_unit_data",
            "correlogram": "_unit_data",
            "measured_amplitudes": "_unit_data",
            "refractory_period": "_unit_data",
            "running_axis": "_unit_data",
            "running_seconds": "_unit_data",
            "spikes_of": "_unit_data",
            "thinned": "_unit_data",
            "unsorted_near": "_unit_data",
            "waveforms": "_unit_data",
            "plot_amplitudes": "_units",
            "plot_autocorrelogram": "_units",
            "plot_drift": "_units",
            "plot_template": "_units",
        },
    )

__all__ = [
    "plot_amplitudes",
    "plot_autocorrelogram",
    "plot_dose_response",
    "plot_drift",
    "plot_fit",
    "plot_mean_excess",
    "plot_motion",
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
    "write_comparison",
    "write_report",
]
