"""A small histogram, as shapes for templates/evidence.html to draw in a 100 x 100 square."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spikegpd._support.types import Floats

#: The share of the height that the highest bar fills
FILL = 0.92


@dataclass(frozen=True, eq=False)
class Histogram:
    #: Each set of values with its colour. Values beyond the axis count in its first or last bin.
    sets: Sequence[tuple[Floats, str]]
    limits: tuple[float, float]
    label: str
    #: The axis is shaded from its start up to this value.
    shaded_to: float = np.nan
    #: The cumulative distribution function that the first set should follow
    expected: Callable[[Floats], Floats] | None = None
    #: Tick labels, keyed by their value on the axis. Default: round numbers.
    named_ticks: dict[float, str] | None = None
    n_bins: int = 40

    @property
    def edges(self) -> Floats:
        return np.linspace(*self.limits, self.n_bins + 1)

    def counts(self) -> list[Floats]:
        return [np.histogram(own.clip(*self.limits), self.edges)[0] for own, _ in self.sets]

    def outlines(self) -> tuple[list[tuple[str, str]], str]:
        """The SVG points and colour of each set's bars, and the points of any expected curve."""
        counts, x = self.counts(), np.linspace(0, 100, self.n_bins + 1)
        curve = np.diff(self.expected(self.edges)) * counts[0].sum() if self.expected else []
        scale = 100 * FILL / np.concatenate([[1], *counts, curve]).max()
        bars = [
            (_points(np.repeat(x, 2), scale * np.r_[0, np.repeat(own, 2), 0]), colour)
            for own, (_, colour) in zip(counts, self.sets, strict=True)
        ]
        return bars, _points((x[1:] + x[:-1]) / 2, scale * np.array(curve)) if len(curve) else ""

    def shaded_width(self) -> float:
        return float(np.nan_to_num(np.clip(self._place(self.shaded_to), 0, 100)))

    def ticks(self) -> dict[float, str]:
        """Tick labels, keyed by their position from 0 to 100."""
        named = self.named_ticks or {x: f"{x:g}" for x in _round_numbers(*self.limits)}
        return {self._place(x): name for x, name in named.items()}

    def _place(self, value: float) -> float:
        return round(100 * (value - self.limits[0]) / (self.limits[1] - self.limits[0]), 1)


def _points(x: Floats, heights: Floats) -> str:
    return " ".join(f"{a:g},{100 - b:.0f}" for a, b in zip(x, heights, strict=True))


def _round_numbers(low: float, high: float) -> list[float]:
    """Ticks from `low` to `high`: at most five, at a step of 1, 2 or 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10((high - low) / 4)) * np.array([1, 2, 5, 10])
    step = steps[steps >= (high - low) / 4][0]
    return [k * float(step) for k in range(int(np.ceil(low / step)), int(high // step) + 1)]
