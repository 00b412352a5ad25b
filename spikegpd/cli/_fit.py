"""spikegpd fit"""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.cli._flags import Files, Overwrite, source, with_settings
from spikegpd.errors import SpikeGPDError, number, warn
from spikegpd.settings import ReaderSettings

Method = Annotated[
    Literal["likelihood", "paper"],
    Parameter(help="Maximum likelihood, or the paper's slower Algorithm 3."),
]
TwoSided = Annotated[bool, Parameter(negative="", help="Fit each side of the mode.")]
Plot = Annotated[
    Path | None, Parameter(help="Draw the diagnostic plots to a .png, .pdf or .svg file.")
]


@with_settings(ReaderSettings)
def fit(
    files: Files,
    /,
    *,
    method: Method = "likelihood",
    two_sided: TwoSided = False,
    plot: Plot = None,
    overwrite: Overwrite = False,
    **settings: Any,
) -> None:
    from spikegpd._support.files import atomic_write, check_output
    from spikegpd.workflows import draw, fit_column, read_column

    if plot and check_output(plot, overwrite=overwrite, inputs=files).suffix.lower() not in (
        ".png",
        ".pdf",
        ".svg",
    ):
        raise SpikeGPDError(f"Cannot draw to {plot}. End the name in .png, .pdf or .svg.")
    result, sides = fit_column(read_column(source(files), settings), method, two_sided=two_sided)
    print(
        f"{result.n:,} values, method {method}, {result.iterations} iterations: {result.stop_reason}."
    )
    print(f"Distance {result.distance:.3g} in full and {result.tail_distance:.3g} in the tail.")
    if two_sided:
        print(f"Mode {number(result.model.mode)}; each side is measured outward from it.")
    for side in sides:
        m, beyond = side.model, (side.values > side.model.u2).sum()
        names = ("mu", "sigma", "u1", "u2", "xi")
        print(f"\n{side.name}: " + ", ".join(f"{n} {number(getattr(m, n), 5)}" for n in names))
        rows = {"G-E-GPD": (m.xi, m.beta, m.u2, beyond), **side.estimates}
        figures = ([name, *map(number, row[:3]), row[3]] for name, row in rows.items())
        table([["estimator", "xi", "beta", "threshold", "values beyond"], *figures])
    for text in result.warnings:
        warn(text)
    if plot:
        with atomic_write(plot, overwrite=overwrite) as scratch:
            draw(sides, scratch)
        print(f"Saved {plot}")
