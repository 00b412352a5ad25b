"""Warnings of settings that cannot be right, from what the samples hold."""

import hashlib
from collections import Counter
from collections.abc import Iterator

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection.diagnostics._parameters import DIAGNOSTICS
from spikegpd.errors import some
from spikegpd.readers import Recording
from spikegpd.settings import flag


def _widths(samples: Array, piece: int) -> list[int]:
    """For how many samples the largest clear peaks stay over half their height."""
    pieces = (
        samples[: len(samples) // piece * piece].T.astype(np.float32, order="C").reshape(-1, piece)
    )
    with np.errstate(all="ignore"):
        pieces -= pieces.mean(axis=1, keepdims=True)
        sizes = np.abs(pieces)
        tops = sizes.max(axis=1)
        (clear,) = np.nonzero(tops > DIAGNOSTICS.min_peak_to_deviation_ratio * sizes.mean(axis=1))
    widths = []
    for k in clear[np.argsort(-tops[clear], kind="stable")][: DIAGNOSTICS.max_measured_spikes]:
        top = sizes[k].argmax()
        low = np.flatnonzero(np.r_[True, pieces[k] / pieces[k, top] < 0.5, True]) - 1
        widths.append(int(low[low > top][0] - low[low < top][-1] - 1))
    return widths


def wrong_rate(recording: Recording) -> Iterator[str]:
    """Warn of spikes that are too wide or narrow. A filter at a wrong rate could miss them, so
    they are measured in the stored samples.
    """
    rate, n = recording.sampling_rate, recording.n_channels
    p, length = DIAGNOSTICS, recording.n_samples(0) if recording.n_segments else 0
    length = min(
        length, p.n_searched_values // min(n, p.n_searched_channels), p.max_read_values // n
    )
    if length < (piece := max(p.min_piece_samples, round(p.min_piece_s * rate))):
        return
    stored = np.asarray(recording.read_raw(0, length, 0))[:, :: max(n // p.n_searched_channels, 1)]
    widths = _widths(np.ascontiguousarray(stored), piece)
    if len(widths) < p.min_measured_spikes:
        return
    samples = float(np.median(widths))
    ms = 1000 * samples / rate
    # A single stray sample has no width to tell.
    if (samples >= 2 and ms < p.possible_width_ms[0]) or ms > p.possible_width_ms[1]:
        yield (
            f"At {rate:g} Hz the largest spikes are {ms:.2g} ms wide at half their height, and neurons "
            f"give 0.1 to 1.5 ms. The rate is likely too {'high' if ms < 1 else 'low'}: check "
            f"{flag('sampling_rate')}."
        )


def repeated_segments(recording: Recording) -> Iterator[str]:
    lengths = [recording.n_samples(s) for s in range(recording.n_segments)]
    counts, first, repeats = Counter(lengths), dict[bytes, str](), []
    for segment, (name, length) in enumerate(zip(recording.segment_names, lengths, strict=True)):
        if counts[length] > 1 and length > 1:
            samples = np.ascontiguousarray(
                recording.read_raw(0, min(length, DIAGNOSTICS.n_compared_samples), segment)
            )
            if (samples[1:] != samples[:-1]).mean() > DIAGNOSTICS.min_changing_fraction:
                key = hashlib.sha256(b"%d" % length + samples.tobytes()).digest()
                if first.setdefault(key, name) != name:
                    repeats.append(f"{name} repeats {first[key]}")
    if repeats:
        yield (
            f"Segment {some(repeats)}: they have the same length and first samples. Likely one "
            "recording was stacked twice, which counts its spikes twice. Give it once."
        )
