"""The paper's two self-calibrating algorithms: alternating least squares on the cdf."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from spikegpd._support.types import Array
from spikegpd.stats._formulas import junction
from spikegpd.stats._gegpd import GEGPD
from spikegpd.stats._ggpd import GGPD, MAX_SIGMAS
from spikegpd.stats._result import Search
from spikegpd.stats._sample import ecdf, log_grid, mode_of, quantile, spread

TAIL_LEVEL = 0.8
_XI_BOUNDS = (1e-9, 20.0)
Path = list[tuple[float, ...]]


class Options(NamedTuple):
    """The algorithms' options. The paper gives no value for `tolerance` (ε) or `grid_size` (m)."""

    start_quantile: float = 0.9
    grid_size: int = 10_000
    tolerance: float = 1e-9
    max_iterations: int = 1000


def _solve(
    residuals: Callable[[Array], Array],
    start: Sequence[float],
    low: Sequence[float],
    high: Sequence[float],
) -> Array:
    tight = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13}
    first = np.clip(start, low, high)
    solution: Array = least_squares(residuals, first, bounds=(low, high), max_nfev=60, **tight).x
    return solution


def algorithm_3(
    sample: Array, options: Options, *, from_zero: bool = False
) -> tuple[GEGPD, Search, Path]:
    """Fit the G-E-GPD law to a sorted sample, or with `from_zero` to its cdf from 0 upward.

    Returns the law, how the search ended, and the parameters after each iteration. The steps vary
    the gap u2 - u1 in place of u2, and bound it at 0, since the law needs u1 <= u2.
    """
    scale = spread(sample)
    x = sample / scale
    grid = log_grid(0.0 if from_zero else x[0], x[-1], options.grid_size)
    target, tail = ecdf(x, grid), grid >= quantile(x, TAIL_LEVEL)

    def law(mu: float, sigma: float, gap: float, xi: float) -> GEGPD:
        return GEGPD(mu, sigma, junction(mu, sigma, gap, xi), xi)

    def misfit(*p: float) -> Array:
        return law(*p)._cdf(grid) - target

    mu = 0.0 if from_zero else mode_of(x)
    sigma = max(mu - quantile(x, 0.16), 0.2)  # the paper misprints this difference as a sum
    u2 = max(quantile(x, options.start_quantile), mu + 0.1 * sigma, 0.1 * sigma)

    def gap_for(xi: float) -> float:
        return max(u2 - mu - (1 + 1 / xi) * sigma**2 / u2, 0.0)

    # The first xi is at least 0.05, as the iterations cannot move xi away from near 0.
    xi = float(_solve(lambda p: misfit(mu, sigma, gap_for(p[0]), p[0]), [0.5], [0.05], [20])[0])
    p = np.array([mu, sigma, max(gap_for(xi), 0.01 * sigma), xi])
    path: Path = []
    reason = ""
    while not reason:
        before = p[3]
        low, high = [-np.inf, 1e-6, 0.0], [np.inf] * 3
        p[:3] = _solve(lambda q: misfit(*q, p[3]), p[:3].tolist(), low, high)
        p[3:] = _solve(lambda q: misfit(*p[:3], *q), [p[3]], _XI_BOUNDS[:1], _XI_BOUNDS[1:])
        fitted, squares = law(*p), misfit(*p) ** 2
        path.append((fitted.mu * scale, fitted.sigma * scale, fitted.u2 * scale, fitted.xi))
        if max(squares.mean(), squares[tail].mean()) < options.tolerance:
            reason = "C1 and C2: the full and tail distances are under the tolerance"
        elif abs(p[3] - before) < max(options.tolerance, 1e-7):
            reason = "Remark 3.1: the tail index has stopped changing"
        elif len(path) >= options.max_iterations:
            reason = "C3: the iterations reached their limit"
    return GEGPD(*path[-1]), Search(not reason.startswith("C3"), len(path), reason), path


def appendix_a(sample: Array, options: Options) -> tuple[GGPD, Search, Path]:
    """Fit the G-GPD law to a sorted sample: mu and sigma for a given u, then u, in turn."""
    scale, centre = spread(sample), mode_of(sample)
    x = (sample - centre) / scale
    points = x[:: max(len(x) // options.grid_size, 1)]
    target = ecdf(x, points)

    def misfit(mu: float, sigma: float, u: float) -> Array:
        reach = 0.2 * MAX_SIGMAS * sigma
        residuals: Array = GGPD(mu, sigma, min(max(u, mu - reach), mu + reach)).cdf(points) - target
        return residuals

    u = quantile(x, options.start_quantile)
    sigma = max(u - quantile(x, 0.16 * options.start_quantile / 0.5), 0.05) / 1.5
    p = np.array([u - 0.5 * sigma, sigma, u])
    path: Path = []
    moved = np.inf
    while moved >= max(options.tolerance, 1e-7) and len(path) < options.max_iterations:
        before = p[2]
        p[:2] = _solve(
            lambda q: misfit(q[0], q[1], p[2]), p[:2].tolist(), [-np.inf, 1e-6], [np.inf] * 2
        )
        p[2:] = _solve(
            lambda q: misfit(p[0], p[1], q[0]), [p[2]], [p[0] - 6 * p[1]], [p[0] + 6 * p[1]]
        )
        moved = abs(p[2] - before)
        path.append(
            (float(centre + p[0] * scale), float(p[1] * scale), float(centre + p[2] * scale))
        )
    converged = bool(moved < max(options.tolerance, 1e-7))
    reason = (
        "the junction has stopped moving" if converged else "the iterations reached their limit"
    )
    return GGPD(*path[-1]), Search(converged, len(path), reason), path
