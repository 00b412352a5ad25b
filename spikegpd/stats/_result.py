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
    """A fitted law, and how far to trust it."""

    model: Model
    method: str
    n: int
    converged: bool
    iterations: int
    stop_reason: str
    #: The mean squared distance of the cdf from the sample's, on the paper's grid
    distance: float
    #: The same, beyond the sample's 80% quantile
    tail_distance: float
    log_likelihood: float
    #: Whether a power tail explains the sample better than an exponential or a Gaussian one.
    #: For a two-sided law, whether it does on either side.
    heavy_tail: bool
    #: Reasons for doubt, in words
    warnings: tuple[str, ...] = ()
    #: The parameters after each iteration of the paper's algorithms
    path: tuple[tuple[float, ...], ...] = ()

    def __repr__(self) -> str:
        doubts = "".join(f" {text}" for text in self.warnings)
        return f"<Fit: {self.model} by {self.method!r} on {self.n:,} values.{doubts}>"
