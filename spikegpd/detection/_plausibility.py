"""Warnings of settings that cannot be right, from what the samples hold."""

import hashlib
from collections import Counter
from collections.abc import Iterator

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import some
from spikegpd.readers import Recording
from spikegpd.settings import flag

#: At half its height, the main lobe of a spike lasts from 0.1 ms in an axon to 1.5 ms in a muscle.
POSSIBLE_WIDTH_MS = (0.07, 1.8)
#: The widths of so many of the largest peaks are measured, each in a piece of so many samples or more.
MEASURED_SPIKES, FEWEST_SPIKES, PIECE = 12, 6, 400
#: They are sought among the first samples of a few channels, and of all together at most so many.
FIRST_SAMPLES, CHANNELS, ALL_SAMPLES = 80_000, 4, 4_000_000
#: A peak is measured if it stands this many times over the mean deviation within its piece.
CLEAR = 6.5
COMPARED_SAMPLES = 1024


def _widths(samples: Array, piece: int) -> list[int]:
    """For how many samples the largest clear peaks stay over half their height."""
    pieces = samples[: len(samples) // piece * piece].T.reshape(-1, piece).astype(np.float32)
    with np.errstate(all="ignore"):
        pieces -= pieces.mean(axis=1, keepdims=True)
        sizes = np.abs(pieces)
        tops = sizes.max(axis=1)
        (clear,) = np.nonzero(tops > CLEAR * sizes.mean(axis=1))
    widths = []
    for k in clear[np.argsort(-tops[clear], kind="stable")][:MEASURED_SPIKES]:
        top = sizes[k].argmax()
        low = np.flatnonzero(np.r_[True, pieces[k] / pieces[k, top] < 0.5, True]) - 1
        widths.append(int(low[low > top][0] - low[low < top][-1] - 1))
    return widths


def wrong_rate(recording: Recording) -> Iterator[str]:
    """This goes by the stored samples, since a filter at the wrong rate can miss the spikes."""
    rate, n = recording.sampling_rate, recording.n_channels
    length = (
        min(recording.n_samples(0), FIRST_SAMPLES, ALL_SAMPLES // n) if recording.n_segments else 0
    )
    if length < (piece := max(PIECE, round(0.004 * rate))):
        return
    stored = np.asarray(recording.read_raw(0, length, 0))[:, :: max(n // CHANNELS, 1)]
    widths = _widths(stored, piece)
    if len(widths) < FEWEST_SPIKES:
        return
    samples = float(np.median(widths))
    ms = 1000 * samples / rate
    # A single stray sample has no width to tell.
    if (samples >= 2 and ms < POSSIBLE_WIDTH_MS[0]) or ms > POSSIBLE_WIDTH_MS[1]:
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
                recording.read_raw(0, min(length, COMPARED_SAMPLES), segment)
            )
            if (samples[1:] != samples[:-1]).mean() > 0.25:  # flat ones are alike by nature
                key = hashlib.sha256(b"%d" % length + samples.tobytes()).digest()
                if first.setdefault(key, name) != name:
                    repeats.append(f"{name} repeats {first[key]}")
    if repeats:
        yield (
            f"Segment {some(repeats)}: they have the same length and first samples. Likely one "
            "recording was stacked twice, which counts its spikes twice. Give it once."
        )
