"""Whole jobs that join the other packages. Each loads only when it is asked for."""

from typing import TYPE_CHECKING

from spikegpd._support.lazy import lazy_names

if TYPE_CHECKING:
    from spikegpd.workflows._demo import run_demo
    from spikegpd.workflows._fit_file import draw, fit_column, read_column
    from spikegpd.workflows._live import run_live
    from spikegpd.workflows._locust import CREDIT
    from spikegpd.workflows._recover import recover_run
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "CREDIT": "_locust",
            "draw": "_fit_file",
            "fit_column": "_fit_file",
            "read_column": "_fit_file",
            "recover_run": "_recover",
            "run_demo": "_demo",
            "run_live": "_live",
        },
    )
