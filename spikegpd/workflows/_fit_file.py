"""Fitting the law to one channel of a file, beside the classical estimators."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spikegpd import stats
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some
from spikegpd.readers import open_recording
from spikegpd.settings import flag
from spikegpd.stats import Method

MAX_VALUES = 50_000_000
#: The classical estimators use the values beyond u2, but at least this many of the largest.
MIN_TAIL = 20
ESTIMATORS: dict[str, Callable[..., stats.TailEstimate]] = {
    "Hill": stats.hill,
    "QQ": stats.qq,
    "GPD by PWM": stats.gpd_pwm,
    "GPD by ML": stats.gpd_ml,
}


class Side(NamedTuple):
    """One tail. On a two-sided fit, `values` are distances from the mode."""

    name: str
    values: Array
    model: stats.GEGPD
    estimates: dict[str, stats.TailEstimate]


def read_column(source: Path | list[Path], settings: dict[str, Any]) -> Array:
    try:
        recording = open_recording(source, **settings)
    except SpikeGPDError as error:
        if flag("sampling_rate") not in str(error) or "sampling_rate" in settings:
            raise
        recording = open_recording(source, **settings, sampling_rate=1.0)  # a fit ignores the rate
    if recording.n_channels > 1:
        raise SpikeGPDError(
            f"A fit takes one channel. Choose it with {flag('channels')} from: "
            f"{some(recording.channel_names)}."
        )
    segments = range(recording.n_segments)
    if (n := sum(map(recording.n_samples, segments))) > MAX_VALUES:
        raise SpikeGPDError(
            f"The channel has {n:,} values, and a fit takes up to {MAX_VALUES:,}. Choose fewer "
            f"with {flag('segments')}, or pass a part to spikegpd.fit."
        )
    values = np.concatenate([recording.read(segment=s)[:, 0] for s in segments])
    if missing := int(np.isnan(values).sum()):
        logger.info(f"The fit leaves out the {missing:,} values that are missing.")
    return np.asarray(values[~np.isnan(values)])


def fit_column(x: Array, method: Method, *, two_sided: bool) -> tuple[stats.Fit[Any], list[Side]]:
    if not two_sided:
        one = stats.fit(x, method)
        return one, [_side("Right tail", x, one.model)]
    both = stats.fit_two_sided(x, method)
    law = both.model
    return both, [
        _side("Left tail", law.mode - x, law.left),
        _side("Right tail", x - law.mode, law.right),
    ]


def _side(name: str, values: Array, model: stats.GEGPD) -> Side:
    k, estimates = max(int((values > model.u2).sum()), MIN_TAIL), {}
    for label, estimator in ESTIMATORS.items():
        try:
            estimates[label] = estimator(values, min(k, len(values) - 1))
        except SpikeGPDError:  # for example, Hill's estimator needs a positive threshold
            estimates[label] = stats.TailEstimate(np.nan, np.nan, np.nan, 0)
    return Side(name, values, model, estimates)


def draw(sides: list[Side], path: Path) -> None:
    from matplotlib.figure import Figure

    from spikegpd.report import plot_mean_excess, plot_quantiles, plot_survival, plot_tail_index

    figure = Figure((15, 3.8 * len(sides)), layout="constrained")
    for side, row in zip(sides, figure.subplots(len(sides), 4, squeeze=False), strict=True):
        for plot, ax in zip(
            (plot_survival, plot_mean_excess, plot_tail_index, plot_quantiles), row, strict=True
        ):
            plot(side.values, side.model, ax=ax)
        row[0].set_title(side.name + ", from the mode" * (len(sides) > 1), loc="left")
    figure.savefig(path, dpi=110)
