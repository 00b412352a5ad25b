"""spikegpd responses"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.cli._flags import Overwrite
from spikegpd.cli._stimuli import BASELINE, WINDOW, Baseline, By, Events, Window, load_for_responses
from spikegpd.errors import SpikeGPDError, number, warn

if TYPE_CHECKING:
    import pandas as pd

PICTURES = (".pdf", ".png", ".svg")


def responses(
    result: Annotated[Path, Parameter(help="The .h5 file of a result.")],
    /,
    *,
    events: Events = None,
    window: Window = WINDOW,
    baseline: Baseline = BASELINE,
    by: By = None,
    output: Annotated[
        Path | None,
        Parameter(name=["--output", "-o"], help="Where to save the table: a .csv file."),
    ] = None,
    figure: Annotated[
        Path | None,
        Parameter(
            help="Where to save the map, the rasters and the histograms: .pdf, .png or .svg."
        ),
    ] = None,
    bin_width: Annotated[float | None, Parameter(help="Of the histograms, in seconds.")] = None,
    overwrite: Overwrite = False,
) -> None:
    from contextlib import ExitStack

    from spikegpd._support.files import atomic_write, check_output
    from spikegpd.analysis import response_table, write_table
    from spikegpd.results import input_paths

    loaded, settings = load_for_responses(result, events, window, baseline, by)
    inputs = [str(result), *input_paths(loaded), str(events or result)]
    for path, suffixes in ((output, (".csv",)), (figure, PICTURES)):
        if (
            path
            and check_output(path, overwrite=overwrite, inputs=inputs).suffix.lower()
            not in suffixes
        ):
            raise SpikeGPDError(
                f"Cannot tell what to write to {path}. End it in {' or '.join(suffixes)}."
            )
    found, said = response_table(loaded, settings)
    with ExitStack() as stack:  # both are written, or neither
        if output:
            write_table(found, stack.enter_context(atomic_write(output, overwrite=overwrite)))
        if figure:
            from spikegpd.report import response_figure

            drawn = response_figure(loaded, found, settings, bin_width)
            drawn.savefig(stack.enter_context(atomic_write(figure, overwrite=overwrite)), dpi=200)
    _show(found, settings.by)
    for text in said:
        warn(text)
    for path in filter(None, (output, figure)):
        print(f"Saved {path}")
    if not output:
        print("The whole table was not saved: add -o responses.csv.")


def _show(found: "pd.DataFrame", by: list[str]) -> None:
    from spikegpd.analysis import headline

    responding, kind = found[found.responds], found.columns[0]
    print(headline(found, by))
    words = [kind, *by, "trials", "pattern", *["verdict"] * (kind == "unit")]
    figures = {"baseline_rate": "baseline (Hz)", "rate": "rate (Hz)", "latency": "latency (s)"}
    figures["p_value"] = "p"
    rows = [
        (*(row[name] for name in words), *(number(row[name], 3) for name in figures))
        for row in responding.to_dict("records")
    ]
    if rows:
        table([(*words, *figures.values()), *rows], limit=200)
