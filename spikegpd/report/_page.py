"""The HTML report, and a batch's index of reports."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import PathLike
from spikegpd.analysis import BASELINE, BY_STIMULUS, WINDOW, conditions_of, headline, response_table
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.readers import Recording
from spikegpd.report import _pictures as pictures
from spikegpd.report._answers import by_stimulus, cards
from spikegpd.report._html import check_page, rendered, write_page
from spikegpd.report._methods import CITATION, methods
from spikegpd.results import (
    CHANNEL_HEADINGS,
    Sorting,
    Spikes,
    caution,
    channel_rows,
    findings,
    input_paths,
    recording_of,
    single_share,
)
from spikegpd.settings import ResponseSettings, parse

MAX_SETTING_LETTERS = 600


@naming_broken_packages()
def write_report(
    result: Spikes,
    path: PathLike,
    *,
    recording: Recording | None = None,
    overwrite: bool = False,
    window: Sequence[float] = WINDOW,
    baseline: Sequence[float] = BASELINE,
    by: str | Sequence[str] = BY_STIMULUS,
) -> Path:
    """Write one HTML page that needs no other file and no network.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    path : path
        The page to write, which ends in .html.
    recording : Recording, optional
        Where the traces come from. Default: the files that the result names, if they are there.
    overwrite : bool
        Replace an output that exists. An input is never replaced.
    window, baseline : (float, float)
        The periods that are compared for a response, in seconds from the onset.
    by : str or sequence of str
        Columns of `result.events`. The trials that agree in them are tested and drawn together.

    Returns
    -------
    Path
        The file that was written.
    """
    target = check_page(path, overwrite, input_paths(result))
    periods = parse(ResponseSettings, {"window": window, "baseline": baseline, "by": by})
    conditions_of(result, periods.by)  # an unknown column is refused before any work
    content = _content(result._consistent(), recording, periods)
    return write_page(rendered("report.html", **content), target, overwrite)


def write_index(outcomes: Sequence[Any], path: Path) -> Path:
    """List a batch's outcomes, with failures first and then those with warnings."""
    ordered = sorted(outcomes, key=lambda o: (o.status != "failed", not o.warnings))
    rows = [(outcome, (outcome.folder / "report.html").is_file()) for outcome in ordered]
    failed = sum(outcome.status == "failed" for outcome in outcomes)
    return write_page(rendered("index.html", rows=rows, failed=failed), path, True)


def _traces(result: Spikes, recording: Recording | None) -> tuple[list[pictures.Picture], str]:
    """The pictures of the traces and "", or no pictures and the reason why."""
    try:
        recording = recording_of(result, recording)
        return [*pictures.traces(result, recording), *pictures.cleaning(result, recording)], ""
    except SpikeGPDError as error:
        logger.info(f"The report has no traces. {error}")
        return [], str(error)


def _content(
    result: Spikes, recording: Recording | None, periods: ResponseSettings
) -> dict[str, Any]:
    traces, no_traces = _traces(result, recording)
    names = [Path(path).name for path in input_paths(result)]
    sorting = result if isinstance(result, Sorting) else None
    settings = {**result.source.get("options", {}), **result.settings}
    seconds = result.segment_lengths.sum() / result.sampling_rate * len(result.channel_names)
    table, doubts = response_table(result, periods) if any(result.onsets) else (None, [])
    table = table if table is not None and len(table) else None
    return {
        "result": result,
        "title": ", ".join(names[:4]) + " and more" * (len(names) > 4)
        or result.source.get("description", "spikes"),
        "facts": ", ".join(result._facts()),
        "paths": input_paths(result),
        "searched": f"{result.observed_time.sum() / max(seconds, 1e-9):.1%}",
        "caution": caution(result),
        "single_share": None if sorting is None else single_share(sorting),
        "findings": findings(result),
        "channel_table": [CHANNEL_HEADINGS, *channel_rows(result)],
        "n_shown": len(pictures.shown_channels(result)),
        "traces": traces,
        "no_traces": no_traces,
        "fits": list(pictures.fits(result)),
        "over_time": list(pictures.over_time(result)),
        "responses": list(pictures.responses(result, periods)),
        "response_map": [] if table is None else [pictures.response_map(table)],
        "by_stimulus": [] if table is None else by_stimulus(table),
        "headline": "" if table is None else headline(table, periods.by),
        "response_warnings": doubts,
        "periods": periods,
        "sorting": sorting,
        "cards": [] if sorting is None else cards(sorting, table),
        "settings": {
            key: json.dumps(value, ensure_ascii=False)[:MAX_SETTING_LETTERS]
            for key, value in settings.items()
            if value is not None
        },
        "methods": methods(result),
        "citation": CITATION,
    }
