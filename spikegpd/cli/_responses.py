"""spikegpd responses"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.cli._flags import Overwrite
from spikegpd.errors import SpikeGPDError, number, warn

PICTURES = (".pdf", ".png", ".svg")


def _period(text: str) -> Parameter:
    return Parameter(help=text, allow_leading_hyphen=True)


def responses(
    result: Annotated[Path, Parameter(help="The .h5 file of a result.")],
    /,
    *,
    events: Annotated[
        Path | None, Parameter(help="A CSV or TSV table of stimuli, in place of the result's.")
    ] = None,
    window: Annotated[str, _period("The response: start,stop in seconds from the onset.")] = "0,1",
    baseline: Annotated[str, _period("Likewise, the time to compare it with.")] = "-2,0",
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

    from spikegpd._files import atomic_write, check_output
    from spikegpd.analysis import response_table, write_table
    from spikegpd.results import input_paths, load
    from spikegpd.settings import ResponseSettings, parse

    settings = parse(ResponseSettings, {"window": window, "baseline": baseline})
    loaded = load(result)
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
    loaded = loaded.with_events(events) if events else loaded
    found, said = response_table(loaded, settings)
    with ExitStack() as stack:  # both are written, or neither
        if output:
            write_table(found, stack.enter_context(atomic_write(output, overwrite=overwrite)))
        if figure:
            from spikegpd.report import response_figure

            drawn = response_figure(loaded, found, settings, bin_width)
            drawn.savefig(stack.enter_context(atomic_write(figure, overwrite=overwrite)), dpi=200)
    responding = found[found.responds]
    print(f"{len(responding)} of {len(found)} pairs of {found.columns[0]} and stimulus respond.")
    if len(responding):
        rows = responding.itertuples(index=False, name=None)
        headings = (*found.columns[:3], "baseline (Hz)", "rate (Hz)", "latency (s)", "p")
        table(
            [headings, *((*row[:3], *(number(v, 3) for v in row[3:7])) for row in rows)], limit=200
        )
    for text in said:
        warn(text)
    for path in filter(None, (output, figure)):
        print(f"Saved {path}")
    if not output:
        print("The whole table was not saved: add -o responses.csv.")
