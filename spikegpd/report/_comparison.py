"""The page of `compare`: each pair's waveforms side by side."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import PathLike
from spikegpd.errors import collected, number
from spikegpd.report._answers import MOST_DRAWN
from spikegpd.report._colours import COLOURS
from spikegpd.report._html import check_page, rendered, write_page
from spikegpd.report._pictures import WIDTH, Picture, picture_of
from spikegpd.report._style import literal, prepared
from spikegpd.report._unit_data import waveforms
from spikegpd.report._units import SHOWN_CHANNELS, channel_legend
from spikegpd.results import Sorting, Spikes, input_paths
from spikegpd.sorting import compare, sorted_result

if TYPE_CHECKING:
    import pandas as pd

SIDES = ("first", "second")


@naming_broken_packages()
def write_comparison(
    first: Spikes | PathLike,
    second: Spikes | PathLike,
    path: PathLike,
    *,
    overwrite: bool = False,
) -> Path:
    """Write what `compare` finds as one HTML page, with each pair's waveforms side by side.

    Parameters
    ----------
    first, second : Sorting or path
        What `sort` or `curate` returned, or their files.
    path : path
        The page to write, which ends in .html.
    overwrite : bool
        Replace an output that exists. An input is never replaced.

    Returns
    -------
    Path
        The file that was written.
    """
    given = first, second
    results = [sorted_result(own, "write_comparison")._consistent() for own in given]
    files = [own for own in given if not isinstance(own, Spikes)]
    target = check_page(path, overwrite, [*files, *(p for r in results for p in input_paths(r))])
    with collected() as said:
        pairs = compare(*results)
    names = ["" if isinstance(own, Spikes) else Path(own).name for own in given]
    return write_page(_page(results, names, pairs, said), target, overwrite)


def _page(
    results: list[Sorting], names: list[str], pairs: "pd.DataFrame", warnings: list[str]
) -> str:
    """The page's HTML, with the paired units first, and then the lost and the new units."""
    ordered = sorted(pairs.to_dict("records"), key=lambda row: row["status"] != "paired")
    for k, row in enumerate(ordered):
        row["picture"] = _picture(results, row) if k < MOST_DRAWN else None
    return rendered(
        "comparison.html",
        sides=[
            {"side": side, "name": name, "facts": ", ".join(result._facts())}
            for side, name, result in zip(SIDES, names, results, strict=True)
        ],
        rows=ordered,
        warnings=warnings,
        number=number,
    )


def _picture(results: list[Sorting], row: dict[str, Any]) -> Picture:
    """A pair's two waveforms side by side, on one scale.

    Both panels show the largest channels of the first unit present, in the same colours.
    """
    figure = Figure((WIDTH, 2.4))
    figure.subplots_adjust(0.085, 0.21, 0.98, 0.88, wspace=0.08)
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    names: list[str] = []
    for side, result, ax in zip(SIDES, results, axes, strict=True):
        prepared(ax).set_xlabel("Time from the peak (ms)")
        if (unit := row[side]) < 0:
            ax.set_title(f"No partner in the {side} result", loc="left", fontsize="medium")
            continue
        quality = result.quality
        about = f"{quality.verdict[unit]}, {quality.n_spikes[unit]:,} spikes"
        ax.set_title(f"{side.capitalize()}: unit {unit}, {about}", loc="left", fontsize="medium")
        largest = waveforms(result, unit, SHOWN_CHANNELS).channels
        names = names or [result.channel_names[c] for c in largest]
        whole = waveforms(result, unit, len(result.channel_names))
        own = [result.channel_names[c] for c in whole.channels]
        by_name = dict(zip(own, whole.values.T, strict=True))
        for name, colour in zip(names, COLOURS, strict=False):
            values = by_name.get(name, np.full(len(whole.ms), np.nan))
            ax.plot(whole.ms, values, color=colour, linewidth=1.2, label=literal(name))
        ax.set_ylabel(literal(result.channel_units[quality.channel[unit]]))
        channel_legend(ax)
    return picture_of("The two waveforms", figure)
