"""Maximum likelihood for the G-E-GPD law.

On each piece the log-density is linear in x, x squared or log x. With cumulative sums over the
sorted sample, one evaluation takes just two binary searches, so many starting points are
affordable.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from spikegpd._support.types import Array
from spikegpd.stats._formulas import LOG_ROOT_2PI, constants, junction
from spikegpd.stats._gegpd import GEGPD
from spikegpd.stats._result import Search
from spikegpd.stats._sample import mode_of, quantile, spread

#: Bounds of the search variables: mu - centre, log sigma, log xi and log(1 + gap / sigma), where
#: gap is u2 - u1. The sample is first divided by its `spread`.
_BOUNDS = ((-1e3, 1e3), (-9.0, 9.0), (-25.0, 3.0), (0.0, 20.0))
#: The 1% critical value of the likelihood-ratio statistic for a parameter on its boundary, whose
#: null distribution is an equal mixture of 0 and a chi-squared with one degree of freedom
_SIGNIFICANT = 5.41
_FAR = 1e7


class Likelihood:
    """The log-likelihood of a sorted sample, as a function of mu, sigma, u2 and xi.

    The sample, and so mu, sigma and u2, are in units of `scale`. With `censored`, the sample is
    left-censored at 0: only the number of values below 0 is used.
    """

    def __init__(self, x: Array, *, censored: bool = False) -> None:
        self.n, self.scale = len(x), spread(x)
        self.whole = x / self.scale
        self.centre = 0.0 if censored else mode_of(self.whole)
        self._hidden = int(np.searchsorted(x, 0.0)) if censored else 0
        self._x = self.whole[self._hidden :]
        y = self._x - self.centre
        with np.errstate(over="ignore"):
            terms = (y, y * y, np.log(np.where(self._x > 0, self._x, 1.0)))
        self._sum, self._squares, self._logs = (np.r_[0.0, np.cumsum(term)] for term in terms)

    def __call__(self, mu: float, sigma: float, u2: float, xi: float) -> float:
        c, n = constants(mu, sigma, u2, xi), len(self._x)
        i, j = int(self._x.searchsorted(min(c.u1, u2))), int(self._x.searchsorted(u2))
        shift = mu - self.centre
        squares = self._squares.item(i) - 2 * shift * self._sum.item(i) + i * shift * shift
        total = i * (math.log(c.gamma1 / sigma) - LOG_ROOT_2PI) - 0.5 * squares / sigma**2
        excess = self._sum.item(j) - self._sum.item(i) - (j - i) * (c.u1 - self.centre)
        total += (j - i) * (c.log_bridge + math.log(c.rate)) - c.rate * excess
        logs = self._logs.item(n) - self._logs.item(j) - (n - j) * math.log(u2)
        total += (n - j) * (c.log_tail - math.log(xi * u2)) - (1 + 1 / xi) * logs
        if self._hidden:
            below = c.gamma1 * 0.5 * math.erfc(mu / sigma / math.sqrt(2))
            if c.u1 < 0:
                below = 1 - math.exp(c.log_bridge + c.rate * c.u1) - c.shelf
            total += self._hidden * math.log(max(below, 1e-300))
        return float(total)

    def _theta(self, p: Sequence[float]) -> tuple[float, float, float, float]:
        mu, sigma, xi = self.centre + p[0], math.exp(p[1]), math.exp(p[2])
        return mu, sigma, junction(mu, sigma, sigma * math.expm1(p[3]), xi), xi

    def _cost(self, p: Sequence[float]) -> float:
        return -self(*self._theta(p)) / self.n

    def _width(self) -> float:
        if self._hidden:
            return max(quantile(self._x, 0.6), 1e-3)
        below = self.whole[self.whole <= self.centre]
        return max(self.centre - quantile(below, 0.32), 1e-3) if len(below) > 1 else 0.1

    def _starts(self) -> list[list[float]]:
        """Two starting points from a grid: the best with a narrow and with a wide bridge.

        The bridge is the exponential piece from u1 to u2.
        """
        best: dict[bool, tuple[float, list[float]]] = {}
        for shift, factor in ((0.0, 1.0), (-0.4, 0.7)):
            width = self._width()
            mu, sigma = self.centre + shift * width, factor * width
            for a in (0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0):
                for gap in (0.4, 1.0, 2.5, 6.0, 15.0):
                    u2 = max(mu + (a + gap) * sigma, 1.2 * sigma / a)
                    true_gap = (u2 - mu) / sigma - a
                    log_xi = min(max(-math.log(a / sigma * u2 - 1), -24.0), 2.9)
                    p = [mu - self.centre, math.log(sigma), log_xi, min(math.log1p(true_gap), 19.0)]
                    key = gap > 2
                    best[key] = min(best.get(key, (math.inf, p)), (self._cost(p), p))
        return [p for _, p in best.values()]

    def maximise(self) -> tuple[GEGPD, Search]:
        runs = [_descend(self._cost, start, _BOUNDS) for start in self._starts()]
        _, p, search = min(runs, key=lambda run: run[0])
        if p[1] <= _BOUNDS[1][0] + 1e-6:
            search = Search(False, search.iterations, "sigma fell to 0, as on many equal values")
        mu, sigma, u2, xi = self._theta(p)
        return GEGPD(mu * self.scale, sigma * self.scale, u2 * self.scale, xi), search

    def has_heavy_tail(self, model: GEGPD) -> bool:
        """Whether a likelihood-ratio test at 1% prefers `model` to a law without a Pareto tail.

        The null law is the same family with u2 so far out that its tail is exponential.
        """
        mu, sigma, u2 = (value / self.scale for value in (model.mu, model.sigma, model.u2))
        far = _FAR * (1 + abs(self.centre))

        def cost(p: Sequence[float]) -> float:
            xi = 1 / (math.exp(p[2]) * far - 1)
            return -self(self.centre + p[0], math.exp(p[1]), far, xi) / self.n

        start = [mu - self.centre, math.log(sigma), math.log(model.rate * self.scale)]
        light = _descend(cost, start, (_BOUNDS[0], _BOUNDS[1], (-14.0, 14.0)))[0]
        return 2 * (self(mu, sigma, u2, model.xi) + light * self.n) > _SIGNIFICANT


def _descend(
    cost: Callable[[Sequence[float]], float],
    start: list[float],
    bounds: Sequence[tuple[float, float]],
) -> tuple[float, list[float], Search]:
    def with_slope(point: Array) -> tuple[float, Array]:
        p, h, slope = point.tolist(), 1e-6, np.empty(len(point))
        value = cost(p)
        for k, (low, _) in enumerate(bounds):
            ahead, behind = p.copy(), p.copy()
            ahead[k], behind[k] = p[k] + h, max(p[k] - h, low)
            slope[k] = (cost(ahead) - cost(behind)) / (ahead[k] - behind[k])
        return value, slope

    options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 400}
    clipped = np.clip(start, *np.transpose(bounds))
    end = minimize(with_slope, clipped, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # A line search can fail from rounding on a flat maximum. A projected gradient near 0 therefore
    # counts as convergence too.
    flat = np.abs(np.clip(end.x - end.jac, *np.transpose(bounds)) - end.x).max() < 1e-4
    converged = bool(np.isfinite(end.fun) and (end.success or flat))
    reason = "the likelihood is at its maximum" if converged else "the likelihood was still rising"
    return float(end.fun), end.x.tolist(), Search(converged, int(end.nit), reason)
