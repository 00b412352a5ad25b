"""A methods paragraph, written from a result's settings and contents."""

from typing import Any

from spikegpd.results import Sorting, Spikes

CITATION = (
    "Debbabi, N., Kratz, M. and Mboup, M. (2017). A self-calibrating method for heavy tailed data "
    "modelling. Application in neuroscience and finance. arXiv:1612.03974."
)


def _signal(result: Spikes) -> str:
    done = "centred on their median, without filtering"
    if band := result.settings.get("band"):
        done = (
            f"band-pass filtered from {band[0]:g} to {band[1]:g} Hz (third-order Butterworth, run "
            "forward and backward)"
        )
        if result.settings.get("band_origin") == "chosen":
            done += ", a band chosen for the height of the first spikes over the noise"
    if result.settings.get("reference"):
        done += ", and referenced to the median of their group"
    return f"Signals sampled at {result.sampling_rate:g} Hz were {done}."


def _thresholds(s: dict[str, Any], of_peaks: bool) -> str:
    if s["thresholds"]:
        return "Thresholds were fixed at values given beforehand."
    rate = s["false_discovery_rate"]
    aim = (
        f"false spikes were expected to make up {100 * rate:g}%"
        if rate
        else "noise peaks gave way to spikes"
    )
    rule = (
        "A Gaussian-Exponential-GPD law (Debbabi et al., 2017) was fitted to the heights of peaks on "
        f"each side of each channel, and each threshold was set where {aim}."
    )
    if not of_peaks:
        rule = (
            "A Gaussian-Exponential-GPD law (Debbabi et al., 2017) was fitted to each side of each "
            "channel's mode. Each threshold was the higher of the value beyond which the fitted "
            f"Gaussian made up {100 * rate:g}% of the law, and the height at which noise peaks gave "
            "way to spikes."
        )
    if s["mad_factor"]:
        rule = (
            f"Thresholds were {s['mad_factor']:g} times the median absolute deviation over 0.6745."
        )
    if s["baseline"]:
        start, stop = s["baseline"]
        return f"{rule} They were set on the period from {start:g} to {stop:g} s, and then held."
    return (
        f"{rule} They were renewed every {s['refit_interval']:g} s from a {s['window']:g} s window."
    )


def methods(result: Spikes) -> str:
    s = result.settings
    parts = [
        f"Spikes were detected with spikegpd {result.version}.",
        _signal(result),
        _thresholds(s, bool(result.thresholds.of_peaks.all())),
    ]
    if s.get("spikes") == "given":
        parts = [
            f"Spike times from another source were sorted with spikegpd {result.version}.",
            parts[1],
        ]
    elif s.get("polarity", "both") != "both":
        parts.append(f"Only {s['polarity']} peaks were kept.")
    if len(result.mains):
        parts.append(
            "Interference locked to the mains was subtracted as its robust mean cycle, before filtering."
        )
    if len(result.stimulus_artifacts):
        parts.append(
            "The waveform that repeated without jitter at the onsets or offsets of the stimuli was "
            "subtracted, before filtering."
        )
    if len(result.shared_noise):
        parts.append(
            "Noise shared by many channels was subtracted while it lasted, by robust regression on "
            "its principal spatial patterns."
        )
    if len(result.masks):
        parts.append(
            "Artifacts and missing or blanked stretches were excluded from fits and rates."
        )
    if isinstance(result, Sorting):
        origin = "taken from an earlier recording" if s.get("units") else "learnt by clustering"
        parts.append(
            f"Spikes were sorted by matching templates, {origin}, to the whitened signal. Of "
            f"{len(result.unit_ids)} units, {int(result.quality.single.sum())} met the criteria for a single "
            "unit on their estimated shares of false and missed spikes."
        )
        if result.motion:
            parts.append(
                "The templates followed the tissue's motion along the probe, which was estimated "
                "from the spikes."
            )
        if result.curation:
            parts.append("These figures are for the units after manual curation.")
    return " ".join(parts)
