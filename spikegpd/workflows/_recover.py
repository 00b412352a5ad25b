"""From what a live run left on disk to its result, whether it ended or was killed."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from spikegpd.detection import Stream
from spikegpd.errors import SpikeGPDError, collected, warn
from spikegpd.readers import Recording
from spikegpd.results import (
    PER_SPIKE,
    Mains,
    Masks,
    SharedNoise,
    Sorting,
    Spikes,
    Thresholds,
    concatenate,
    journal_of,
    load,
    read_journal,
)
from spikegpd.settings import DetectionSettings, VerdictSettings, parse
from spikegpd.workflows._spool import clear, read_chunks, read_setup, spool_of

if TYPE_CHECKING:
    from spikegpd.sorting import SortedStream

Table = TypeVar("Table", Thresholds, Masks, Mains, SharedNoise)


class Columns(Recording):
    """A stand-in recording of one sample, in which each channel's value is its column number.

    Reading a selection of its channels therefore gives the columns that the selection keeps.
    """

    def read_raw(self, start: int, stop: int, segment: int) -> Any:
        return np.arange(self.n_channels)[None]


def new_detector(
    stream: Recording, settings: DetectionSettings, units: Sorting | None, verdicts: VerdictSettings
) -> "Stream | SortedStream":
    if units is None:
        return Stream.live(stream, settings)
    from spikegpd import sorting  # here, as the sorter takes a second to import

    return sorting.SortedStream(stream, settings, units, verdicts, judge=False)


def recover_run(output: Path, *, overwrite: bool) -> Spikes:
    """Turn the journal beside `output` into the result file."""
    if not (path := journal_of(output.expanduser())).is_file():
        raise SpikeGPDError(f"There is no {path}. Give with -o the output of the run to recover.")
    result, settled = read_journal(path)
    if settled is not None:
        result = _completed(result, settled, spool_of(path))
        seconds = int(result.segment_lengths[0]) / result.sampling_rate
        said = list(result.warnings)
        warn(f"The run was cut off; this is recovered up to {seconds:.2f} s.", said)
        result = replace(result, warnings=tuple(said), source=result.source | {"cut_off": seconds})
    if isinstance(result, Sorting):
        from spikegpd.sorting import reassessed

        result = reassessed(result)
    result.save(output, overwrite=overwrite)
    clear(spool_of(path))
    path.unlink()
    return result


def _completed(result: Spikes, settled: int, spool: Path) -> Spikes:
    """The result of a killed run, completed with the spikes at or after the sample `settled`.

    A new detector finds those spikes in the samples that the spool kept.
    """
    try:
        tail = _searched(result, spool)
    except SpikeGPDError as error:
        text = f"The last samples could not be searched: {error}"
        said = list(result.warnings)
        warn(text, said)
        return replace(result, warnings=tuple(said))
    if tail is None or tail.segment_lengths[0] <= result.segment_lengths[0]:
        return result
    fitted = int(result.thresholds.stop.max(initial=0))
    columns = {name: getattr(tail, name, None) for name in PER_SPIKE}
    new = tail.sample_index >= settled
    changes: dict[str, Any] = {name: own[new] for name, own in columns.items() if own is not None}
    changes["thresholds"] = _from(tail.thresholds, fitted)
    changes["masks"] = _from(tail.masks, fitted)
    changes["mains"] = _from(tail.mains, max(int(result.mains.stop.max(initial=0)), fitted))
    changes["shared_noise"] = _from(
        tail.shared_noise, max(int(result.shared_noise.stop.max(initial=0)), fitted)
    )
    changes |= _later_artifacts(result, tail)
    changes["segment_lengths"] = tail.segment_lengths
    if not fitted:  # the run was killed before its groups of channels were known
        changes |= {
            name: getattr(tail, name) for name in ("channel_groups", "channel_links", "warnings")
        }
        changes["settings"] = result.settings | {
            key: tail.settings[key] for key in ("band", "band_origin", "band_reason")
        }
    return concatenate(
        [replace(result, masks=result.masks._until(fitted)), replace(result, **changes)]
    )


def _later_artifacts(result: Spikes, tail: Spikes) -> dict[str, Any]:
    """The artifacts of stimuli that only the `tail` has, with new numbers for their shapes."""
    rows, shapes = tail.stimulus_artifacts, tail.artifact_shapes
    is_later = rows.start > result.stimulus_artifacts.start.max(initial=-1)
    rows = replace(rows, **{name: column[is_later] for name, column in vars(rows).items()})
    n_known = int(result.artifact_shapes.shape.max(initial=-1)) + 1
    return {
        "stimulus_artifacts": replace(rows, shape=rows.shape + n_known),
        "artifact_shapes": replace(shapes, shape=shapes.shape + n_known),
    }


def _searched(result: Spikes, spool: Path) -> Spikes | None:
    # There is no spool if the run was made by the first release, or filled its disk.
    if (setup := read_setup(spool)) is None:
        return None
    stream = Columns(
        sampling_rate=result.sampling_rate,
        n_channels=len(result.channel_names),
        segment_lengths=[1],
        channel_names=result.channel_names,
        channel_units=result.channel_units,
        gains=setup["gains"],
        positions=result.positions,
        channel_groups=setup["groups"],
    )
    values = setup["settings"] | {"thresholds": setup.get("thresholds")}
    if any(result.onsets):
        values["events"] = result.events.drop(columns="segment")
    if len(result.thresholds) and "units" not in setup:  # the band has been chosen
        values["band"] = result.settings["band"]
    if values["baseline"] and len(result.thresholds):
        # The baseline period is over, and may have left the spool. Reuse its thresholds.
        frozen = result.thresholds.median() if result.settings["baseline"] else None
        values |= {"baseline": None, "thresholds": frozen}
        if frozen is not None:
            values |= {"mad_factor": None, "false_discovery_rate": None}
    units = load(setup["units"]) if "units" in setup else None
    assert units is None or isinstance(units, Sorting)
    with collected():  # discard warnings, such as that of the gap before the spool's start
        detector = new_detector(stream, _as_given(values, setup), units, VerdictSettings())
        parts = [detector.push(c.samples, c.start) for c in read_chunks(spool, stream.n_channels)]
        return concatenate([*parts, detector.flush()])


def _as_given(values: dict[str, Any], setup: dict[str, Any]) -> DetectionSettings:
    """The detection settings, with those that the user left at their default still unset.

    Known units may supply their own values for unset settings.
    """
    defaults, given = DetectionSettings().model_dump(mode="json"), setup.get("given", ())
    return parse(
        DetectionSettings,
        {
            k: v
            for k, v in values.items()
            if k in given or k in ("thresholds", "events") or v != defaults[k]
        },
    )


def _from(table: Table, sample: int) -> Table:
    """The table's rows that end after `sample`, with their starts clipped to it."""
    kept = table.stop > sample
    columns = {
        name: column[kept]
        for name, column in vars(table).items()
        if not name.startswith(("_", "histogram"))
    }
    return replace(table, **columns | {"start": np.maximum(columns["start"], sample)})
