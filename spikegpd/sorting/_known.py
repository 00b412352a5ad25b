"""Sorting with known units: learning starts from their templates, and units are then paired."""

from dataclasses import fields, replace

import numpy as np

from spikegpd._support.progress import Progress
from spikegpd._support.types import Array
from spikegpd.errors import some, warn
from spikegpd.results import Drift, Quality, Sorting, counted, template_span
from spikegpd.settings import flag
from spikegpd.sorting._apply import Applied
from spikegpd.sorting.clustering import Identified, identified, learn
from spikegpd.sorting.matching import followed_gains, gain_warning
from spikegpd.sorting.model import (
    MOTION,
    GroupSignal,
    Mean,
    SavedUnits,
    by_unit,
    least_change,
    with_lobes,
)

#: The gain is judged on this many chunks.
GAIN_CHUNKS = 4
#: A new unit that is not a single unit still gets a warning if its peak is this many SDs of noise.
CLEAR_SNR = 6.0


def relearnt(
    signal: GroupSignal, saved: SavedUnits, seed: int, report: Progress, said: list[str]
) -> Identified:
    signal.frame = saved.widened(signal.frame)
    pieces = [signal.read(chunk) for chunk in signal.sample(GAIN_CHUNKS, 0)]
    noise_ratios = saved.noise_ratios(signal.spikes.thresholds.noise)
    gains = followed_gains(saved, signal.frame, noise_ratios, pieces)

    known = saved.known(signal.frame, gains)
    start = [replace(t, unit=k) for k, each in enumerate(known) for t in each.templates]
    if signal.tissue and np.ptp(signal.tissue.grid_um) > MOTION.max_change_in_chunk_um:
        # The known templates fit one displacement, and at others would take the wrong spikes
        start = []
    learnt = with_lobes(learn(signal, seed, report, start), signal.frame, signal.usual_sign)
    known = saved.known(signal.frame, gains)  # the frame may have grown
    units = [t for t in learnt if t.unit >= 0]
    found = identified(units, known, saved.earlier.quality.single, signal)
    found.templates.extend(t for t in learnt if t.unit < 0)  # later lobes, and shared noise
    if text := gain_warning(gains, signal.frame, signal.spikes.channel_names):
        warn(text, said)
    return found


def checked(applied: Applied, found: Identified) -> Applied:
    """Drop the matches of each known unit that was not learnt again, if their mean is unlike it.

    The spikes of ambiguous units are also marked as unrecognised.
    """
    (frame, templates), spikes = applied.group, applied.spikes
    lost, before = [], template_span(frame.rate)[0]
    for u, (main, *_) in by_unit(templates).items():
        if u in found.unconfirmed and (average := applied.averages.get(u)):
            seen = Mean(frame.channels[main.channels], average.mean, before, average.count)
            if least_change(found.unconfirmed[u], [seen.in_sds(frame)]).least > 1:
                lost.append(u)
    if found.ambiguous:
        spikes = spikes._replace(evidence=spikes.evidence.copy())
        spikes.evidence["unrecognised"] = np.isin(spikes.unit, list(found.ambiguous))
    return applied._replace(
        spikes=spikes._replace(unit=np.where(np.isin(spikes.unit, lost), -1, spikes.unit)),
        averages={u: average for u, average in applied.averages.items() if u not in lost},
    )


def without_newcomers(result: Sorting, n_known: int) -> Sorting:
    """The result without the new units, whose spikes get -1.

    Their templates stay in the model, to keep such spikes out of the known units.
    """
    quality, said = result.quality, list(result.warnings)
    clear = [
        u for u in range(n_known, len(quality)) if quality.single[u] or quality.snr[u] >= CLEAR_SNR
    ]
    if clear:
        channels = some([result.channel_names[c] for c in np.unique(quality.channel[clear])])
        warn(
            f"{counted(len(clear), 'new unit')} with {counted(int(quality.n_spikes[clear].sum()), 'spike')} "
            f"on channel {channels} {'is' if len(clear) == 1 else 'are'} not among the known units, so "
            f"those spikes have unit -1. To number newcomers, give {flag('new_units')}.",
            said,
        )

    def known(units: Array) -> Array:
        return np.where(units < n_known, units, -1)

    assert result.probability is not None and result.rival is not None and result.drift
    unit = known(result.unit)
    rows = {column.name: getattr(quality, column.name)[:n_known] for column in fields(quality)}
    stretches = result.drift.unit < n_known
    return replace(
        result,
        unit=unit,
        probability=np.where(unit < 0, np.float32(np.nan), result.probability),
        rival=np.where(unit < 0, unit, known(result.rival)),
        quality=replace(Quality(**rows), nearest_unit=known(rows["nearest_unit"])),
        local_templates=result.local_templates[:n_known],
        template_channels=result.template_channels[:n_known],
        drift=Drift(*(column[stretches] for column in vars(result.drift).values())),
        model={k: known(a) if k.endswith("/unit") else a for k, a in result.model.items()},
        warnings=tuple(said),
    )
