"""`spikes=`: sorting from spikes that were detected before, by spikegpd or by another tool."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.types import Array, Int64s
from spikegpd.detection import Plan, checked_header, cut_waveforms, snippet_lags
from spikegpd.errors import SpikeGPDError, collected, some, warn
from spikegpd.preprocessing import given_or_usual_band
from spikegpd.readers import Recording, channel_indices, segment_index
from spikegpd.results import EVENT_FIELDS, Spikes, counted, of_spikes, recording_of, traces_of
from spikegpd.settings import DetectionSettings, flag, parse
from spikegpd.sorting._assemble import detected_fields
from spikegpd.sorting.model import MODEL, earlier_layout

#: The settings that may change between detecting and sorting
FREE_SETTINGS = {"threads", "waveforms", "onsets", "events"}
#: Those that are compared by the layout that they give
LAYOUT_SETTINGS = {"groups", "positions"}
#: The names under which a table may hold each column. The second are SpikeInterface's.
COLUMNS = (("sample_index", "sample"), ("channel", "channel_index"), ("segment", "segment_index"))
#: The amplitudes of this many spikes of a result are compared with the recording.
CHECKED_SPIKES = 15
_FORMS = (
    "spikes takes a result of detect or its file, a pair of samples and channels, or a table with "
    "the columns sample_index and channel. With several segments, give each spike's segment too."
)


class Times(NamedTuple):
    """Spikes from elsewhere."""

    sample: Int64s
    channel: Int64s
    segment: Int64s


def settings_as_detected(
    spikes: Spikes, given: DetectionSettings, recording: Recording
) -> DetectionSettings:
    """The settings with which a result was detected. Those that are given again must agree."""
    recording_of(spikes, recording)
    known = DetectionSettings.model_fields.keys() - FREE_SETTINGS - LAYOUT_SETTINGS - {"thresholds"}
    then = parse(DetectionSettings, {k: v for k, v in spikes.settings.items() if k in known})
    was_chosen = given.band == "auto" and spikes.settings.get("band_origin", "given") != "given"
    band = then.band if was_chosen else given_or_usual_band(given, recording.sampling_rate)
    now = given.model_copy(update={"band": band})
    asked = given.model_fields_set - FREE_SETTINGS - LAYOUT_SETTINGS
    if differing := sorted(key for key in asked if getattr(now, key) != getattr(then, key)):
        raise SpikeGPDError(
            f"The spikes were detected already, so {some([flag(key) for key in differing])} can "
            "no longer change. Leave it out, or detect again with it."
        )
    own = earlier_layout(spikes, recording) | {
        key: getattr(given, key) for key in given.model_fields_set
    }
    if "band" not in asked and now.band == then.band:  # an automatic band is wider for sorting
        own["band"] = "auto"
    return then.model_copy(update=own)


def checked_result(spikes: Spikes, recording: Recording, plan: Plan) -> Spikes:
    """The result as the sorter's detection, with this recording's source and any new stimuli."""
    layout, positions = plan.layout, spikes.positions
    has_other_positions = not np.array_equal(np.asarray(layout.positions), np.asarray(positions))
    has_other_groups = not np.array_equal(layout.groups, spikes.channel_groups)
    if layout.mapped and (
        has_other_positions or has_other_groups or spikes.channel_links is not None
    ):
        raise SpikeGPDError(
            "The spikes were detected with other groups or positions of the channels. Give the same "
            "ones, or detect again with these."
        )
    _check_scale(spikes, recording)
    with collected():  # the result holds the reader's and the plan's warnings already
        header = checked_header(recording, plan)
    fields = detected_fields(spikes)
    fields.update(waveforms=None, waveform_channels=None)
    fields["source"] = spikes.source | (header.source if header.source.get("paths") else {})
    result, settings = Spikes(**fields), plan.settings
    if settings.events is not None:
        return result.with_events(settings.events)
    if settings.onsets is not None or (any(header.onsets) and not any(spikes.onsets)):
        events = {name: getattr(header, name) for name in EVENT_FIELDS}
        return replace(result, **result._of_selected_time(events))
    return result


def _check_scale(spikes: Spikes, recording: Recording) -> None:
    """The stored samples are the same, but the gain that was given with them may not be."""
    some_spikes = of_spikes(spikes, np.arange(min(len(spikes), CHECKED_SPIKES)))
    seen = _around_peaks(some_spikes, spikes, recording)[:, snippet_lags(spikes.sampling_rate) == 0]
    ratio = np.median(seen[:, 0] / some_spikes.amplitude) if len(seen) else 1
    if spikes.channel_units != recording.channel_units or abs(ratio - 1) > MODEL.max_gain_mismatch:
        raise SpikeGPDError(
            f"The spikes were detected with another gain or unit. Give the same {flag('gain')} and "
            f"{flag('signal_unit')} as then."
        )


def _around_peaks(spikes: Spikes, detected: Spikes, recording: Recording) -> Array:
    """Spikes x `snippet_lags`: each one's waveform on its own channel, as the detector saw it."""
    own_channel = np.arange(recording.n_channels)[:, None]
    return cut_waveforms(spikes, traces_of(detected, recording), own_channel)[:, :, 0]


def parse_times(given: Any, recording: Recording) -> Times:
    """Check samples and channels, and perhaps segments, against the recording."""
    samples, channels, *segments = columns = _columns(given)
    if len({column.shape for column in columns}) > 1 or samples.ndim != 1:
        raise SpikeGPDError(
            f"The samples and channels of spikes differ in length or shape. {_FORMS}"
        )
    if not len(samples):
        raise SpikeGPDError(
            "spikes is empty. Give the spikes to sort, or leave it out to detect them."
        )
    if not segments and recording.n_segments > 1:
        raise SpikeGPDError(f"The recording has {recording.n_segments} segments. {_FORMS}")
    if samples.dtype.kind not in "iuf" or not (np.isfinite(samples) & (samples % 1 == 0)).all():
        raise SpikeGPDError(
            "The samples of spikes are not whole numbers. If they are seconds, multiply them by the "
            "sampling rate and round them."
        )
    channel = _indices(channels, recording.channel_names, "channel")
    segment = _indices(segments[0], recording.segment_names, "segment") if segments else 0 * channel
    lengths = np.array([recording.n_samples(s) for s in range(recording.n_segments)])[segment]
    if len(outside := np.flatnonzero((samples < 0) | (samples >= lengths))):
        raise SpikeGPDError(
            f"{counted(len(outside), 'spike')} would lie outside the recording, such as at sample "
            f"{samples[outside[0]]:.0f} of a segment that has {lengths[outside[0]]:,}. Count samples "
            "from 0 at the first that is read of each segment, and check that it is the same recording."
        )
    return Times(samples.astype(np.int64), channel, segment)


def _columns(given: Any) -> list[Array]:
    """The samples, the channels and any segments, from each of the forms that are taken."""
    names = getattr(getattr(given, "dtype", None), "names", None) or getattr(given, "columns", None)
    names = given if isinstance(given, Mapping) else names
    try:
        if names is not None:
            found = [next((name for name in either if name in names), None) for either in COLUMNS]
            columns = [given[name] for name in found if name] if all(found[:2]) else []
        else:
            columns = list(given.T if isinstance(given, np.ndarray) and len(given) > 3 else given)
        arrays = [np.asarray(column) for column in columns]
        if len(arrays) in (2, 3):
            return [np.full(arrays[0].shape, a) if a.ndim == 0 else a for a in arrays]
    except (TypeError, ValueError):
        pass
    raise SpikeGPDError(_FORMS)


def _indices(labels: Array, names: tuple[str, ...], kind: str) -> Int64s:
    """Numbers are positions from 0, as in a result. Text is a name."""
    if labels.dtype.kind in "iuf":
        if len(wrong := labels[~np.isin(labels, np.arange(len(names)))]):
            raise SpikeGPDError(
                f"spikes has the {kind} {wrong[0]:g}. Give positions from 0 to {len(names) - 1}, or names."
            )
        return labels.astype(np.int64)
    texts, inverse = np.unique(labels.astype(str), return_inverse=True)
    if kind == "channel":
        return np.array(channel_indices(names, texts.tolist()))[inverse]
    return np.array([segment_index(names, text) for text in texts.tolist()])[inverse]


def with_times(detected: Spikes, times: Times, recording: Recording) -> Spikes:
    """The detector's noise, masks and groups, with the given spikes in place of its own.

    Another tool's filter moves a peak a little, so each spike goes to the largest value close by.
    """
    given = _in_order(detected, times, np.zeros(len(times.sample)))
    lags = snippet_lags(detected.sampling_rate)
    is_near = np.abs(lags) <= MODEL.given_spike_slack_s * detected.sampling_rate
    values = _around_peaks(given, detected, recording)[:, is_near]
    best = np.abs(values).argmax(axis=1)
    moved = Times(given.sample_index + lags[is_near][best], given.channel, given.segment)
    result = _in_order(detected, moved, values[np.arange(len(best)), best].astype(np.float64))
    said = list(detected.warnings)
    if n_masked := int((result.amplitude == 0).sum()):
        warn(f"Left out {counted(n_masked, 'given spike')} in masked or flat signal.", said)
    # The law describes the detector's own spikes, and says nothing of these.
    unknown = np.full_like(detected.thresholds.expected_false, np.nan)
    thresholds = replace(detected.thresholds, expected_false=unknown)
    result = replace(result, thresholds=thresholds, warnings=tuple(said))
    return of_spikes(result, np.flatnonzero(result.amplitude))


def _in_order(header: Spikes, times: Times, amplitude: Array) -> Spikes:
    """A result with these spikes, each once."""
    keys = np.column_stack([times.segment, times.sample, times.channel])
    _, rows = np.unique(keys, axis=0, return_index=True)
    return replace(
        header,
        sample_index=times.sample[rows],
        channel=times.channel[rows].astype(np.int32),
        segment=times.segment[rows].astype(np.int32),
        amplitude=amplitude[rows],
    )
