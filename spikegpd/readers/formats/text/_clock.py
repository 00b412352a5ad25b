"""Estimating the sampling interval, and finding the gaps, from a column of rounded times."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array

_PROBES = 5000


class Clock(NamedTuple):
    """A fit to an evenly advancing time column. `step` is the interval, in the column's unit."""

    step: float
    uncertainty: float
    """How far the true step may lie from `step`."""
    firsts: Array
    """The first row of each unbroken run."""

    def fits(self, rate: float, seconds: float) -> bool:
        """Whether the step is consistent with `rate` in Hz, if the column's unit is `seconds` s."""
        return abs(1 / (rate * seconds) - self.step) <= self.uncertainty

    def rate(self, seconds: float) -> float:
        """The rate in Hz, if the column's unit is `seconds` s.

        The rate or its interval is rounded to the fewest digits that the uncertainty allows.
        """
        interval = self.step * seconds
        for digits in range(12):
            for rate in (float(f"{1 / interval:.{digits}e}"), 1 / float(f"{interval:.{digits}e}")):
                if self.fits(rate, seconds):
                    return float(f"{rate:.14g}")
        return 1 / interval


def find_clock(times: Array) -> Clock | None:
    """Fit one interval to all unbroken runs of `times`. None if they do not advance evenly."""
    if len(times) < 2 or not np.isfinite(times).all():
        return None
    steps = np.diff(times)
    if np.mean(steps < 0) > 0.1:
        return None
    quantum = _quantum(times)
    quantum = np.maximum(quantum[1:], quantum[:-1])
    middle = np.quantile(steps, 0.5, method="lower")
    usual = np.abs(steps - middle) <= np.maximum(middle / 2, 1.01 * quantum)
    step = steps[usual].mean()
    if not step > 0:
        return None
    off = np.abs(steps - step)
    broken = (off > np.maximum(step / 2, 1.01 * quantum)) | (steps < 0)
    # A step that is off by almost one unit of the last digit may be a gap or a rounding error.
    # Rounding errors recur at regular spacing, so irregular ones are taken as gaps.
    slips = np.flatnonzero(~broken & (off > np.maximum(step / 2, quantum - step / 20)))
    if quantum.max() < 2 * step and (len(slips) < 4 or np.ptp(np.diff(slips)) > 2):
        broken[slips] = True
    if broken.sum() > max(len(steps) // 10, len(steps) > 3):
        return None

    firsts = np.concatenate([[0], np.flatnonzero(broken) + 1])
    lengths = np.diff(firsts, append=len(times))

    def centred(values: Array) -> Array:
        values = values - np.repeat(values[firsts], lengths)
        result: Array = values - np.repeat(np.add.reduceat(values, firsts) / lengths, lengths)
        return result

    x, y = centred(np.arange(len(times), dtype=np.float64)), centred(times)
    spread = np.sum(x * x)
    step = np.sum(x * y) / spread
    residuals = y - step * x
    if not step > 0 or np.abs(residuals).max() > max(step, quantum.max()):
        return None
    uncertainty = max(5 * residuals.std() / np.sqrt(spread), 1e-11 * step)
    return Clock(float(step), float(uncertainty), firsts)


def _quantum(times: Array) -> Array:
    """The resolution of each time: the place value of its last printed digit.

    Both fixed decimals and fixed significant digits are recognised.
    """
    decades = 10.0 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    count = min(len(times), _PROBES)
    probes = np.random.default_rng(0).choice(len(times), count, replace=False)

    def last_digit(values: Array) -> float:
        for digits in range(13):
            scaled = values * 10.0**digits
            if np.allclose(scaled, np.rint(scaled), rtol=1e-15, atol=0):
                return 10.0**-digits
        return 0.0

    significant = last_digit(times[probes] / decades[probes]) * decades
    quantum: Array = np.maximum(last_digit(times[probes]), significant)
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    if (single == times).all():
        quantum = np.maximum(quantum, np.spacing(np.abs(single)))
    return quantum
