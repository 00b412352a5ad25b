"""What a fit returns."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from spikegpd.stats._law import Law

Model = TypeVar("Model", bound=Law, covariant=True)


class Search(NamedTuple):
    """How an optimiser ended."""

    converged: bool
    iterations: int
    reason: str


@dataclass(frozen=True, kw_only=True)
class Fit(Generic[Model]):
    """A fitted law, and how far to trust it.

    Attributes
    ----------
    model : Model
        The fitted law.
    method : str
        "likelihood" or "paper".
    n : int
        The size of the sample.
    converged : bool
        Whether the search met its stop condition.
    iterations : int
        How many steps it took.
    stop_reason : str
        Why it ended, in words.
    distance : float
        The mean squared distance of the cdf from the sample's, on the paper's grid.
    tail_distance : float
        The same, beyond the sample's 80% quantile.
    log_likelihood : float
        Of the sample under the law.
    heavy_tail : bool
        Whether a power tail explains the sample better than an exponential or a Gaussian one.
        For a two-sided law, whether it does on either side.
    warnings : tuple[str, ...]
        Why the fit may not be trusted.
    path : tuple[tuple[float, ...], ...]
        The parameters after each iteration of the paper's algorithms.
    """

    model: Model
    method: str
    n: int
    converged: bool
    iterations: int
    stop_reason: str
    distance: float
    tail_distance: float
    log_likelihood: float
    heavy_tail: bool
    warnings: tuple[str, ...] = ()
    path: tuple[tuple[float, ...], ...] = ()

    def __repr__(self) -> str:
        warnings = "".join(f" {text}" for text in self.warnings)
        return f"<Fit: {self.model} by {self.method!r} on {self.n:,} values.{warnings}>"
