"""The loops that only a recording with mains needs, so that they can be compiled side by side."""

import numpy as np

from spikegpd._support.jit import WarmUp, precompile
from spikegpd._support.simd import LANES
from spikegpd.preprocessing._blocks import BlockSizes, Source
from spikegpd.preprocessing._masks import NO_BLANK
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains._change_loops import keep_lasting
from spikegpd.preprocessing.mains._comb import Changes, Comb
from spikegpd.preprocessing.mains._cycle import fit_cycle, without_mains
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle, subtract_cycle
from spikegpd.preprocessing.mains._fit import in_band_sizes, with_changes
from spikegpd.preprocessing.mains._fit_loops import fit_waveform
from spikegpd.preprocessing.mains._phase import is_in_most_cycles, measure_phase
from spikegpd.preprocessing.mains._phase_loops import match_cycles
from spikegpd.preprocessing.mains._size_loops import measure_in_band

_RATE_HZ = 10_000
_CLOCK = Clock(0.0, 200.0, 0.0)
_HUM = np.sin(np.arange(_RATE_HZ, dtype=np.float32)[:, None] * np.float32(2 * np.pi / 200))


def compile_loops(n_processes: int) -> None:
    due = [
        WarmUp(fitting, fit_waveform),
        WarmUp(following, match_cycles),
        WarmUp(measuring, measure_in_band),
        WarmUp(changing, keep_lasting),
        WarmUp(subtracting, subtract_cycle),
    ]
    precompile(due, n_processes)


def _source() -> Source:
    return Source.of(_HUM, 0, len(_HUM), NO_BLANK)


def _no_mains() -> Cycle:
    return Cycle.steady(_CLOCK, np.zeros((2, 220, 1), np.float32))


def fitting() -> None:
    fit_cycle(_source(), 0, _CLOCK)


def measuring() -> None:
    in_band_sizes(_source(), 0, _no_mains(), Preprocessor.design(_RATE_HZ, np.ones(1), None))


def changing() -> None:
    with_changes(_no_mains(), _source(), 0, np.ones(LANES, np.float32))


def subtracting() -> None:
    without_mains(_HUM, 0, _no_mains(), BlockSizes.of(_RATE_HZ, None))


def following() -> None:
    changes, ones = Changes.of(_HUM, [0], _RATE_HZ, NO_BLANK), np.ones((1, 3))
    comb = Comb(50.0, ones, ones, changes.scale)
    if phase := measure_phase(changes, comb):
        is_in_most_cycles(changes, comb, phase)
