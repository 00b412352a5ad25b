"""Plots of a result. Each takes and returns matplotlib axes."""

from spikegpd.report._traces import plot_traces

__all__ = ["plot_traces"]
