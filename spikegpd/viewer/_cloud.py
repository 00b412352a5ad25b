"""Spikes as points, around which a lasso can be drawn."""

from typing import NamedTuple

import numpy as np
from bokeh import models

from spikegpd._support.types import Floats, Ints
from spikegpd.report import thinned
from spikegpd.viewer._widgets import columns, new_plot

#: A point's opacity: without a lasso, outside the lasso, and inside it
USUAL, OUTSIDE, HELD = 0.7, 0.15, 1.0
SIZE, HELD_SIZE = 3, 5
#: The lasso tool selects nothing itself. This script passes its outline to _input.js.
SEND_OUTLINE = """
const {final, geometry, origin} = cb_obj
const detail = [origin.name, Array.from(geometry.x), Array.from(geometry.y)]
if (final) document.dispatchEvent(new CustomEvent("lasso", {detail}))
"""


class Points(NamedTuple):
    """The points of one unit's spikes."""

    spikes: Ints  # indexes in the result
    places: Floats  # spikes x 2 coordinates; NaN for a spike that this plot cannot show
    colour: str


class Cloud:
    def __init__(self, name: str, title: str) -> None:
        lasso = models.LassoSelectTool(continuous=False, renderers=[])
        self.model = new_plot(
            name,
            [lasso, "wheel_zoom"],
            title=title,
            x_range=(0, 1),
            y_range=(0, 1),
            active_drag=lasso,
            active_scroll="wheel_zoom",
        )
        self._source = columns("x", "y", "spike", "colour", "alpha", "size")
        self.model.scatter(
            "x",
            "y",
            source=self._source,
            color="colour",
            size="size",
            alpha="alpha",
            line_color=None,
        )
        self.model.js_on_event("selectiongeometry", models.CustomJS(code=SEND_OUTLINE))
        self._units: list[Points] = []

    def show(self, units: list[Points]) -> None:
        """Store the units' points, and fit the axes to them. Nothing is drawn until `mark`."""
        self._units = []
        for spikes, places, colour in units:
            if (placed := np.isfinite(places).all(axis=1)).any():
                self._units.append(Points(spikes[placed], places[placed], colour))
        if self._units:
            x, y = np.concatenate([thinned(own.places) for own in self._units]).T
            self.model.x_range.update(**padded_range(x))
            self.model.y_range.update(**padded_range(y))

    def mark(self, held: Ints) -> None:
        """Draw the points, and highlight the lassoed spikes, `held`.

        Long trains are thinned. The held spikes are thinned separately, so that a small selection
        does not vanish.
        """
        parts = [np.zeros((0, 5))]
        for spikes, places, colour in self._units:
            is_held = np.isin(spikes, held)
            drawn = np.union1d(thinned(np.arange(len(spikes))), thinned(np.flatnonzero(is_held)))
            rgba = np.full(len(drawn), int(colour[1:] + "ff", 16))  # integers are sent far faster
            parts.append(np.c_[places[drawn], spikes[drawn], is_held[drawn], rgba])
        x, y, spike, is_held, colours = np.concatenate(parts).T.copy()
        self._source.data = {
            "x": x,
            "y": y,
            "spike": spike,
            "colour": colours.astype(np.uint32),
            "alpha": np.where(is_held, HELD, OUTSIDE if len(held) else USUAL),
            "size": np.where(is_held, HELD_SIZE, SIZE).astype(np.uint8),
        }

    def inside(self, outline: Floats) -> Ints:
        """The spikes within a lasso, whether they are drawn or not."""
        from matplotlib.path import Path

        units = self._units if len(outline) >= 3 else []
        caught = [own.spikes[Path(outline).contains_points(own.places)] for own in units]
        return np.concatenate([np.zeros(0, np.int64), *caught])


def padded_range(values: Floats, share: float = 0.05) -> dict[str, float]:
    """An axis range around the values, with a margin in which a lasso can pass outside them."""
    margin = share * float(np.ptp(values)) or 1.0
    return {"start": float(values.min()) - margin, "end": float(values.max()) + margin}
