"""The numbers and sentences with which the command and the report summarise a result."""

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Array
from spikegpd.errors import number, some
from spikegpd.results._masks import MASK_REASONS
from spikegpd.results._sorting import Sorting
from spikegpd.results._spikes import Spikes, counted

#: Spikes could be noise alone if their count exceeds the expected false count by at most
#: `CHANCE_SD` Poisson SDs, and no peak is over `TALLEST_NOISE_SD` times the noise.
CHANCE_SD = 4
TALLEST_NOISE_SD = 7
#: A caution heads the summary if at least this share of the spikes is expected to be noise or, in a
#: sorting, is in no single unit.
LARGE_SHARE = 0.2
CHANNEL_HEADINGS = (
    "channel",
    "spikes",
    "false",
    "rate (Hz)",
    "noise",
    "lower",
    "upper",
    "unit",
    "masked (s)",
)


def channel_rows(result: Spikes) -> list[tuple[object, ...]]:
    """One row per channel, with the columns of `CHANNEL_HEADINGS`.

    Rates are over the time that was searched; noise and thresholds are medians over windows.
    """
    counts = np.bincount(result.channel, minlength=len(result.channel_names))
    observed = result.observed_time
    masked = (result.segment_lengths[:, None] / result.sampling_rate - observed).sum(axis=0)
    rates = counts / np.where(observed.any(axis=0), observed.sum(axis=0), np.nan)
    figures = np.column_stack(
        [rates, nan_median(result.thresholds.noise), result.thresholds.median()]
    )
    expected = result.thresholds.expected_false
    false = np.where(np.isnan(expected).all(axis=(0, 2)), np.nan, np.nansum(expected, axis=(0, 2)))
    left_out = set(result.left_out)
    return [
        (
            name,
            counts[c],
            "-" if np.isnan(false[c]) else f"{false[c]:.1f}",
            *map(number, figures[c]),
            result.channel_units[c],
            "left out" if name in left_out else number(masked[c]),
        )
        for c, name in enumerate(result.channel_names)
    ]


def caution(result: Spikes) -> str:
    """A caution to show first if much of the result is noise or is not in single units, or ""."""
    check = (
        "Look at the traces, and check the electrode, the reference, the gain and the channels. For a "
        "raw file, check its sampling rate, its type and its count of channels."
    )
    spikes = counted(len(result), "spike")
    has_units = isinstance(result, Sorting) and result.quality.n_spikes.any()
    if not has_units and _could_be_noise(result):
        return f"Nothing was found: {spikes}, about as many as noise alone gives. {check}"
    if not isinstance(result, Sorting):
        if (expected := np.nansum(result.thresholds.expected_false)) < LARGE_SHARE * len(result):
            return ""
        return (
            f"The law expects about {min(expected, len(result)):,.0f} of the {spikes} to be noise. "
            "Ask for a smaller share of false spikes, or raise any thresholds of your own."
        )
    if not has_units:
        if result.curation:
            return f"No unit is left after curation, so the {spikes} are in none."
        return (
            f"No unit was found among the {spikes}. They may be too few, too small or too varied. "
            f"{check}"
        )
    if (share := 1 - single_share(result)) < LARGE_SHARE:
        return ""
    n_unsorted = int((result.unit < 0).sum())
    n_mixed = int(result.quality.n_spikes[~result.quality.single].sum())
    return (
        f"{share:.0%} of the spikes are in no single unit: {n_mixed:,} in multi-units, and "
        f"{n_unsorted:,} in no unit."
    )


def single_share(result: Sorting) -> float:
    """The share of the spikes that are in single units"""
    return float(result.quality.n_spikes[result.quality.single].sum() / max(len(result), 1))


def _could_be_noise(result: Spikes) -> bool:
    """Whether no channel has clearly more spikes than noise gives, or larger ones."""
    counts = np.bincount(result.channel, minlength=len(result.channel_names))
    expected = np.nansum(result.thresholds.expected_false, axis=(0, 2))
    if (counts > expected + CHANCE_SD * np.sqrt(expected + 1)).any():
        return False
    noise = nan_median(result.thresholds.noise)[result.channel]
    return not (np.abs(result.amplitude) > TALLEST_NOISE_SD * noise).any()


def findings(result: Spikes) -> list[str]:
    """Sentences on the trigger, the band, false spikes, learnt groups, what was subtracted, and masks."""
    lines = [*result.source.get("trigger", ()), *band_summary(result)]
    if np.isfinite(expected := result.thresholds.expected_false).any():
        lines.append(
            f"The law expects {np.nansum(expected):.1f} of the detector's spikes to be noise; "
            'the column "false" gives them by channel.'
        )
    if (links := result.channel_links) is not None:
        names = np.array(result.channel_names)
        groups = [
            names[result.channel_groups == g].tolist() for g in np.unique(result.channel_groups)
        ]
        shared = [f"({some(group)})" for group in groups if len(group) > 1]
        alone = [group[0] for group in groups if len(group) == 1]
        parts = [some(shared)] * bool(shared) + [f"each by itself: {some(alone)}"] * bool(alone)
        lines.append(f"Groups learnt from the spikes: {'; '.join(parts)}.")
        late = [
            f"{names[int(d)]} {1000 * lag:.2f} ms after {names[int(c)]}"
            for c, d, lag in links
            if lag > 0
        ]
        lines += [f"Spikes reach channel {some(late)}."] * bool(late)
    subtracted = mains_summary(result) + shared_noise_summary(result) + stimulus_summary(result)
    return lines + subtracted + list(masked_summary(result).values())


def band_summary(result: Spikes) -> list[str]:
    """A sentence on the pass band, and why it was used. Earlier releases kept no reason."""
    band, reason = result.settings.get("band"), result.settings.get("band_reason")
    if not reason:
        return []
    passed = f"The pass band is {band[0]:g} to {band[1]:g} Hz" if band else "There is no filter"
    return [f"{passed}, as {reason}."]


def shared_noise_summary(result: Spikes) -> list[str]:
    """A sentence on the subtracted shared noise: its time, channels and size. Empty if there was none."""
    if not len(shared := result.shared_noise):
        return []
    heights = np.abs(shared.size) / shared.noise * np.isfinite(shared.floor)[:, None]
    channels = np.flatnonzero(heights.max(axis=0) >= 1)
    worst = np.unravel_index(heights.argmax(), heights.shape)
    # The patterns of one stretch mostly last together.
    stretch = np.unique(
        np.column_stack([shared.segment, shared.start]), axis=0, return_inverse=True
    )[1]
    seconds = np.zeros(len(shared))
    np.maximum.at(seconds, stretch.ravel(), shared.duration)
    return [
        f"Subtracted shared noise from {seconds.sum():.3g} s of channel "
        f"{some([result.channel_names[c] for c in channels])}. Its RMS reached "
        f"{abs(shared.size[worst]):.3g} {result.channel_units[worst[1]]}, {heights[worst]:.1f} times "
        "the channel's own noise."
    ]


def stimulus_summary(result: Spikes) -> list[str]:
    """A sentence on the artifacts subtracted at stimuli: count, channels and size. Empty if none were."""
    if not len(result.stimulus_artifacts):
        return []
    shapes = result.artifact_shapes
    heights = np.nan_to_num(shapes.size / nan_median(result.thresholds.noise)[shapes.channel])
    worst = heights.argmax()
    return [
        f"Subtracted an artifact at {len(result.stimulus_artifacts):,} onsets or offsets of the stimuli, "
        f"from channel {some([result.channel_names[c] for c in np.unique(shapes.channel)])}. In the pass "
        f"band it reached {shapes.size[worst]:.3g} {result.channel_units[shapes.channel[worst]]}"
        + f", {heights[worst]:.1f} times the noise" * bool(heights[worst] > 0)
        + "."
    ]


def mains_summary(result: Spikes) -> list[str]:
    """A sentence on the subtracted mains: frequency, channels and size. Empty if there was none."""
    mains = result.mains
    if not len(mains):
        return []
    sizes = nan_median(np.where(mains.size > 0, mains.size, np.nan))
    channels = np.flatnonzero(np.isfinite(sizes))
    heights = np.nan_to_num(sizes / nan_median(result.thresholds.noise), nan=-1)
    worst = channels[heights[channels].argmax()]
    seconds = (mains.stop - mains.start).sum() / result.sampling_rate
    return [
        f"Subtracted mains at {np.median(mains.frequency):.2f} Hz from {seconds:.4g} s of channel "
        f"{some([result.channel_names[c] for c in channels])}. In the pass band it reached "
        f"{sizes[worst]:.3g} {result.channel_units[worst]}"
        + f", {heights[worst]:.1f} times the noise" * bool(heights[worst] > 0)
        + "."
    ]


def masked_summary(result: Spikes, among: Array | bool = True) -> dict[str, str]:
    """A sentence on the masked samples for each reason, by reason. `among` selects the masks."""
    masks, lines = result.masks, {}
    for reason in np.unique(masks.reason[np.broadcast_to(among, len(masks))]):
        rows = (masks.reason == reason) & among
        channels = len(np.unique(masks.channel[rows]))
        samples = int((masks.stop - masks.start)[rows].sum())
        lines[MASK_REASONS[reason]] = (
            f"Masked as {MASK_REASONS[reason]}: {counted(samples, 'sample')} on "
            f"{counted(channels, 'channel')}, {samples / channels / result.sampling_rate:.3g} s "
            "on average."
        )
    return lines


UNIT_HEADINGS = (
    "unit",
    "group",
    "channel",
    "spikes",
    "rate (Hz)",
    "SNR",
    "under 2.5 ms",
    "presence",
    "separation",
    "false",
    "missed",
    "verdict",
    "label",
)


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:.0%}"


def unit_summary(result: Sorting) -> list[tuple[object, ...]]:
    """The table of units: headings, then a row per unit. Labels get a column only if any exist."""
    q, verdicts = result.quality, result.quality.verdict
    rows = [
        (
            u,
            q.group[u],
            result.channel_names[q.channel[u]],
            q.n_spikes[u],
            f"{q.rate[u]:.2f}",
            f"{q.snr[u]:.1f}",
            f"{q.refractory_violations[u]:.1%}",
            f"{q.presence[u]:.0%}",
            f"{q.separation[u]:.1f}" if q.nearest_unit[u] >= 0 else "-",
            *(
                _percent(share[u]) if q.n_spikes[u] else "-"
                for share in (q.false_share, q.missed_share)
            ),
            verdicts[u],
            q.label[u],
        )
        for u in result.unit_ids.tolist()
    ]
    return [row if any(q.label) else row[:-1] for row in (UNIT_HEADINGS, *rows)]
