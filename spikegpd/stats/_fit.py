"""Fitting the laws to a sample."""

from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.stats._gegpd import GEGPD
from spikegpd.stats._ggpd import GGPD
from spikegpd.stats._law import Law
from spikegpd.stats._result import Fit, Search
from spikegpd.stats._sample import MIN_VALUES, ecdf, log_grid, mode_of, ordered, quantile
from spikegpd.stats._two_sided import TwoSidedGEGPD

Method = Literal["likelihood", "paper"]
Model = TypeVar("Model", bound=Law)


def fit(sample: ArrayLike, method: Method = "likelihood", **options: Any) -> Fit[GEGPD]:
    """Fit the G-E-GPD law, whose heavy tail is on the right.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    method : "likelihood" or "paper"
        Maximum likelihood, or the published Algorithm 3, which is slower and less accurate.
    **options
        For "paper": `start_quantile` (0.9), where u2 starts; `grid_size` (10,000); `tolerance`
        (1e-9), for the stop conditions C1 and C2; and `max_iterations` (1,000), for C3.

    Returns
    -------
    Fit
        The law as `model`, and how far to trust it.

    Examples
    --------
    >>> import spikegpd
    >>> sample = spikegpd.GEGPD(2, 1, 5, 0.5).rvs(20_000, random_state=0)
    >>> round(spikegpd.fit(sample).model.xi, 1)
    0.5
    """
    x = ordered(sample)
    model, search, heavy, path = _one_side(x, method, options, censored=False)
    return _judged(x, model, method, search, {"": heavy}, path)


def fit_two_sided(
    sample: ArrayLike, method: Method = "likelihood", *, mode: float | None = None, **options: Any
) -> Fit[TwoSidedGEGPD]:
    """Fit each side of the mode as `fit` does, and join the two.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    method : "likelihood" or "paper"
        Maximum likelihood, or the published Algorithm 3, which is slower and less accurate.
    mode : float, optional
        Where the sides meet, in the sample's unit. Default: estimated.
    **options
        As for `fit`.

    Returns
    -------
    Fit
        The law as `model`, and how far to trust it.
    """
    x = ordered(sample)
    mode = mode_of(x) if mode is None else float(mode)
    if min((x < mode).sum(), (x > mode).sum()) < MIN_VALUES:
        raise SpikeGPDError(
            f"Too few values: each side of the mode at {mode:.6g} needs {MIN_VALUES}. Fit one side."
        )
    left, first, left_heavy, _ = _one_side(mode - x[::-1], method, options, censored=True)
    right, second, right_heavy, _ = _one_side(x - mode, method, options, censored=True)
    search = Search(
        first.converged and second.converged,
        first.iterations + second.iterations,
        first.reason
        if first.reason == second.reason
        else f"left, {first.reason}; right, {second.reason}",
    )
    heavy = {" on the left": left_heavy, " on the right": right_heavy}
    return _judged(x, TwoSidedGEGPD(left, right, mode), method, search, heavy, [])


def fit_ggpd(sample: ArrayLike, **options: Any) -> Fit[GGPD]:
    """Fit the two-component law by the paper's Appendix A.

    Parameters
    ----------
    sample : array
        Finite numbers, in any order.
    **options
        As for `fit`; `start_quantile`, where u starts, is 0.4 by default.

    Returns
    -------
    Fit
        The law as `model`, and how far to trust it.
    """
    from spikegpd.stats._likelihood import Likelihood
    from spikegpd.stats._paper import appendix_a

    x = ordered(sample)
    model, search, path = appendix_a(x, _paper_options({"start_quantile": 0.4} | options))
    likelihood = Likelihood(x - mode_of(x))
    heavy = model.xi > 0 and likelihood.has_heavy_tail(likelihood.maximise()[0])
    return _judged(x, model, "paper", search, {"": heavy}, path)


def _paper_options(given: dict[str, Any]) -> Any:
    from spikegpd.stats._paper import Options

    if unknown := sorted(set(given) - set(Options._fields)):
        raise SpikeGPDError(f"There is no option {unknown[0]!r}. Choose from {Options._fields}.")
    o = Options(**given)
    if not (
        0 < o.start_quantile < 1 and o.grid_size >= 10 and o.tolerance >= 0 and o.max_iterations > 0
    ):
        raise SpikeGPDError(
            "start_quantile lies between 0 and 1, grid_size is at least 10, tolerance is not "
            f"negative and max_iterations is positive, which {o} does not meet."
        )
    return o


def _one_side(
    x: Array, method: str, options: dict[str, Any], *, censored: bool
) -> tuple[GEGPD, Search, bool, list[tuple[float, ...]]]:
    # SciPy's optimisers are slow to import, and detection does not need them.
    from spikegpd.stats._likelihood import Likelihood
    from spikegpd.stats._paper import algorithm_3

    if method not in ("likelihood", "paper"):
        raise SpikeGPDError(f"There is no method {method!r}. Choose 'likelihood' or 'paper'.")
    if options and method != "paper":
        raise SpikeGPDError(f"{', '.join(options)} applies only with method='paper'.")
    likelihood = Likelihood(x, censored=censored)
    model, search = likelihood.maximise()
    heavy = likelihood.has_heavy_tail(model)
    path: list[tuple[float, ...]] = []
    if method == "paper":
        model, search, path = algorithm_3(x, _paper_options(options), from_zero=censored)
    return model, search, heavy, path


def _judged(
    x: Array,
    model: Model,
    method: str,
    search: Search,
    heavy: dict[str, bool],
    path: list[tuple[float, ...]],
) -> Fit[Model]:
    grid = log_grid(x[0], x[-1], 10_000)
    squares = (model.cdf(grid) - ecdf(x, grid)) ** 2
    warnings = [f"The fit did not converge: {search.reason}."] * (not search.converged)
    warnings += [
        f"The sample shows no heavy tail{side}, so the tail's start and index mean little."
        for side, found in heavy.items()
        if not found
    ]
    probe = x[:: max(len(x) // 1000, 1)]
    gap = float(np.abs(model.cdf(probe) - ecdf(x, probe)).max())
    if gap > 0.05 + 2 / np.sqrt(len(x)):
        warnings.append(f"The law fits poorly: its cdf is up to {gap:.2f} from the sample's.")
    return Fit(
        model=model,
        method=method,
        n=len(x),
        converged=search.converged,
        iterations=search.iterations,
        stop_reason=search.reason,
        distance=float(squares.mean()),
        tail_distance=float(squares[grid >= min(quantile(x, 0.8), grid[-1])].mean()),
        log_likelihood=float(model.logpdf(x).sum()),
        heavy_tail=any(heavy.values()),
        warnings=tuple(warnings),
        path=tuple(path),
    )
