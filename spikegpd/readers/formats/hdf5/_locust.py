"""The locust archive of Pouzat and Laurent (Zenodo record 21589).

Each channel of each trial is a 1-D array at /<stimulus>/trial_NN/chNN. Some stimuli have no
trial level, and a trial need not hold every channel.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median_low

import h5py
import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import native_dtype, needed_rate
from spikegpd.readers._lines import Event
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._h5 import child, opened, readable, stated_rate, unchanged
from spikegpd.readers.formats.hdf5._locust_log import read_log
from spikegpd.settings import ReaderSettings, flag

#: The rate in Hz that published analyses assume. It is used if the rate that the log implies is
#: within this relative tolerance of it.
ARCHIVE_RATE, RATE_TOLERANCE = 15_000.0, 0.01

_TAKEN_AS_USUAL = "states no sampling rate, and is taken as 15 kHz, that of the locust archive."

#: For the path of each trial's group, the name of each channel's dataset by its number.
Trials = dict[str, dict[int, str]]


def find_trials(shapes: Mapping[str, tuple[int, ...]]) -> Trials:
    """The groups that hold channels, among the datasets of a file."""
    trials: Trials = {}
    for name, shape in shapes.items():
        group, _, leaf = name.rpartition("/")
        if len(shape) == 1 and shape[0] and (match := re.fullmatch(r"ch_?(\d+)", leaf, re.I)):
            trials.setdefault(group, {})[int(match[1])] = leaf
    return trials


class LocustArchive(Recording):
    """Each trial is a segment. The archive does not record when trials began."""

    def __init__(
        self, path: Path, file: h5py.File, trials: Trials, settings: ReaderSettings
    ) -> None:
        spellings: dict[int, str] = {}
        for trial in trials.values():
            for number, leaf in trial.items():  # ch09 and ch9 are one channel
                spellings[number] = max(spellings.get(number, ""), leaf, key=len)
        numbers = sorted(spellings)
        self._path = path
        self._datasets = [
            {c: f"{group}/{trial[n]}" for c, n in enumerate(numbers) if n in trial}
            for group, trial in trials.items()
        ]
        lengths, dtypes = [], set()
        for names in self._datasets:
            arrays = [readable(child(file, name)) for name in names.values()]
            lengths.append({len(array) for array in arrays})
            dtypes |= {array.dtype for array in arrays}
        self._dtype = native_dtype(np.result_type(*dtypes))
        firsts = [child(file, next(iter(names.values()))) for names in self._datasets]
        stimuli = [re.sub(r"(^|/)trial_?\d+$", "", group, flags=re.I) for group in trials]
        longest: dict[str, int] = {}  # a trial that was cut short says nothing of the rate
        for stimulus, found in zip(stimuli, lengths, strict=True):
            longest[stimulus] = max(longest.get(stimulus, 0), *found)
        self._logs = {name: read_log(file, name, samples) for name, samples in longest.items()}
        logged = {name: log.rate for name, log in self._logs.items() if log.rate}
        said: list[str] = []
        super().__init__(
            sampling_rate=_rate(path, file, firsts, settings, logged, said),
            n_channels=len(numbers),
            segment_lengths=[min(found) for found in lengths],
            channel_names=[spellings[number] for number in numbers],
            segment_names=list(trials),
            segment_stimuli=stimuli,
        )
        self.warnings += said
        self.description = f"locust archive (HDF5), {self._dtype}"
        self._absent = frozenset(
            (s, c)
            for s, names in enumerate(self._datasets)
            for c in range(len(numbers))
            if c not in names
        )
        if short := [name for name, log in self._logs.items() if log.is_cut_short]:
            warn(
                f"The trials of {some(short)} in {path} are cut short: they last far less than "
                "their log says, which therefore tells nothing of their rate.",
                self.warnings,
            )
        if uneven := [self.segment_names[s] for s, found in enumerate(lengths) if len(found) > 1]:
            warn(
                f"The channels of {some(uneven)} in {path} differ in length, and are cut to the "
                "shortest.",
                self.warnings,
            )

    def _events(self, segment: int) -> list[Event]:
        log = self._logs[self.segment_stimuli[segment]]
        if log.delay is None:
            return []
        # Keeps the odour at its true sample, whichever rate is assumed.
        stretch = (log.rate or self.sampling_rate) / self.sampling_rate
        event = Event(log.delay * stretch, log.duration and log.duration * stretch)
        return [event] * (event.onset * self.sampling_rate < self._lengths[segment])

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_columns(start, stop, segment, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        samples = np.empty((stop - start, len(columns)), self._dtype)
        with opened(self._path) as file:
            for i, column in enumerate(columns):
                dataset = unchanged(child(file, self._datasets[segment][column]), 0, stop)
                samples[:, i] = dataset[start:stop]
        return samples


def _rate(
    path: Path,
    file: h5py.File,
    datasets: list[h5py.Dataset],
    settings: ReaderSettings,
    logged: dict[str, float],
    said: list[str],
) -> float:
    stated = sorted({rate for rate in map(stated_rate, datasets) if rate})
    if len(stated) > 1:
        raise SpikeGPDError(
            f"The trials of {path} state different rates: {some([f'{r:g} Hz' for r in stated])}. "
            f"Save each rate's trials to a file, or open one channel with {flag('dataset')}."
        )
    if stated:
        return stated[0]
    if logged:
        return _logged_rate(path, settings.sampling_rate, logged, said)
    if settings.sampling_rate is None and "LabBook" in file.attrs:
        logger.info(f"{path} {_TAKEN_AS_USUAL} {flag('sampling_rate')} sets another.")
        return ARCHIVE_RATE
    return needed_rate(settings, str(path))


def _logged_rate(
    path: Path, given: float | None, logged: dict[str, float], said: list[str]
) -> float:
    """The rate in Hz: the user's, else 15 kHz if the logs roughly agree, else the logs' median.

    `logged` has the rate that each stimulus's log implies: a trial's samples divided by its stated
    length.
    """
    usual = median_low(logged.values())
    if odd := [f"{name} ({r:.6g} Hz)" for name, r in logged.items() if not _is_near(r, usual)]:
        warn(
            f"By their logs, most trials of {path} were sampled at {usual:.6g} Hz, but not "
            f"{some(odd)}. Those have another rate or were cut short, so their times may be "
            f"wrong. Choose one kind with {flag('stimuli')} and give its {flag('sampling_rate')}.",
            said,
        )
    if given:
        return given
    if _is_near(usual, ARCHIVE_RATE):
        logger.info(
            f"{path} {_TAKEN_AS_USUAL} By its log the true rate is {usual:.2f} Hz: --sampling-rate "
            f"{usual:.2f} sets that (sampling_rate= in Python). Odours lie at the right sample "
            "either way."
        )
        return ARCHIVE_RATE
    warn(
        f"{path} states no sampling rate, and is read at {usual:.6g} Hz, which its log implies. "
        f"Published analyses of the locust archive take 15 kHz: {flag('sampling_rate')} sets that "
        "or any other.",
        said,
    )
    return usual


def _is_near(rate: float, other: float) -> bool:
    return abs(rate / other - 1) <= RATE_TOLERANCE
