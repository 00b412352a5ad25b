"""Running the sorter's loops on tiny inputs, so that they can be compiled in parallel."""

import numpy as np

from spikegpd._support.jit import WarmUp, precompile
from spikegpd.preprocessing import Preprocessor, clean
from spikegpd.sorting.clustering import Snippets, best_epochs, split, time_courses
from spikegpd.sorting.matching import Matcher, choose
from spikegpd.sorting.model import Frame, History, Template, cut, fit_whitener, noise_covariances

RATE, LENGTH, SPIKES = 10_000, 32, 100
_CHANNELS = np.arange(2)


def compile_loops(processes: int) -> None:
    due = [WarmUp(matching, choose), WarmUp(cleaning, clean), WarmUp(clustering, best_epochs)]
    precompile(due, processes)


def _noise() -> np.ndarray:
    return np.random.default_rng(0).standard_normal((len(_CHANNELS), RATE), np.float32)


def cleaning() -> None:
    Preprocessor.design(RATE, np.ones(2), None).traces(_noise().T, 0, RATE)


def matching() -> None:
    history = History(0.01, np.arange(2.0), *np.ones((3, 2)))
    nearest = np.array([_CHANNELS, _CHANNELS[::-1]])
    whitener = fit_whitener([noise_covariances(_noise(), np.isfinite(_noise()), nearest)], nearest)
    frame = Frame(_CHANNELS, RATE, 1, LENGTH // 3, LENGTH, np.zeros((2, 2)), nearest, whitener)
    white = whitener(_noise())
    matcher = Matcher(
        [Template(_CHANNELS, white[:, 10 * LENGTH :][:, :LENGTH], 1.0, history=history)], frame
    )
    matcher.residual(white, matcher.match(white, frame.noise_along(white)).spikes)


def clustering() -> None:
    places = np.linspace(0, RATE - LENGTH, SPIKES)
    waveforms = cut(_noise(), _CHANNELS, places, LENGTH)
    drift = np.linspace(9, 30, SPIKES, dtype=np.float32)
    waveforms += drift[:, None, None] * waveforms[0]
    snippets = Snippets(_CHANNELS, waveforms, places / SPIKES, np.ones(SPIKES), np.full(SPIKES, -1))
    split(snippets, time_courses([snippets]))
