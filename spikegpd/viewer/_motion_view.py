"""The view of the tissue's motion along a probe."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column
from bokeh.palettes import Greys256

from spikegpd.report import ORANGE, motion_map, running_axis
from spikegpd.results import Motion, Spikes
from spikegpd.viewer._overlays import every_nth
from spikegpd.viewer._tab import Tab
from spikegpd.viewer._widgets import columns, new_plot

#: Each line is thinned to about this many points at most.
MOST_TIMES = 2000


class MotionView:
    def __init__(self, tab: Tab, result: Spikes, motion: Motion) -> None:
        self._result, self._motion = result, motion
        groups = list(map(str, np.unique(motion.group)))
        self._group = models.Select(
            title="Group", options=groups, value=groups[0], visible=len(groups) > 1
        )
        tab.watch(self._group, "value", self._show)
        self._plot = plot = new_plot(
            "motion",
            ["pan", "wheel_zoom"],
            active_scroll="wheel_zoom",
            x_range=(0, 1),
            y_range=(0, 1),
            x_axis_label=running_axis(result)[0],
            y_axis_label="Depth (µm)",
        )
        self._map, self._lines = columns("image", "x", "y", "dw", "dh"), columns("xs", "ys")
        greys = models.LinearColorMapper(Greys256[::-1], low=0, high=1)
        plot.image("image", "x", "y", "dw", "dh", source=self._map, color_mapper=greys)
        plot.multi_line("xs", "ys", source=self._lines, color=ORANGE, line_width=2)
        self.model: Any = column(self._group, plot, sizing_mode="stretch_both")
        self._show()

    def _show(self) -> None:
        shown = motion_map(self._result, self._motion, int(self._group.value))
        start, stop, low, high = map(float, shown.extent)
        self._map.data = {
            "image": [shown.darkness.astype(np.float32)],
            "x": [start],
            "y": [low],
            "dw": [stop - start],
            "dh": [high - low],
        }
        times = every_nth(np.arange(len(shown.seconds)), MOST_TIMES)
        lines = list(np.ascontiguousarray(shown.lines[times].T))
        self._lines.data = {"xs": [shown.seconds[times]] * len(lines), "ys": lines}
        self._plot.x_range.update(start=start, end=stop, bounds=(start, stop))
        self._plot.y_range.update(start=low, end=high, bounds=(low, high))
