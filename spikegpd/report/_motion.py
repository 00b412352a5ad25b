"""The tissue's motion, over a map of the spikes' depths in time."""

import numpy as np
from matplotlib.axes import Axes

from spikegpd.errors import SpikeGPDError, some
from spikegpd.report._colours import ORANGE
from spikegpd.report._motion_data import motion_map
from spikegpd.report._style import prepared
from spikegpd.report._unit_data import running_axis
from spikegpd.results import Sorting
from spikegpd.settings import refuse_mask


def plot_motion(result: Sorting, *, group: int | None = None, ax: Axes | None = None) -> Axes:
    """The tissue's motion as lines, over the depths of the detected spikes.

    Where the estimate is right, the dark streaks of large neurons run parallel to the lines.

    Parameters
    ----------
    result : Sorting
        What `sort` returned for a probe.
    group : int, optional
        Which of the groups in ``result.motion.group``. Default: the first.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    if (motion := getattr(result, "motion", None)) is None:
        raise SpikeGPDError(
            "This result has no motion. Sort a probe, with its channels' positions."
        )
    refuse_mask("A group", [group])
    group = int(motion.group[0]) if group is None else group
    if group not in motion.group:
        known = some([str(number) for number in np.unique(motion.group)])
        raise SpikeGPDError(f"Group {group} has no motion. Give one of: {known}.")
    ax, shown = prepared(ax), motion_map(result, motion, group)
    ax.imshow(
        shown.darkness, "Greys", aspect="auto", vmin=0, vmax=1, origin="lower", extent=shown.extent
    )
    ax.plot(shown.seconds, shown.lines, color=ORANGE)
    ax.set(xlim=shown.extent[:2], ylim=shown.extent[2:])
    ax.set(xlabel=running_axis(result)[0], ylabel="Depth (µm)")
    return ax
