"""The bins in which the heights of events are counted."""

import numpy as np

from spikegpd._support.jit import inlined
from spikegpd._support.types import Float32s, Int32s
from spikegpd.calibration._parameters import CALIBRATION
from spikegpd.preprocessing import PREPROCESSING
from spikegpd.results import HISTOGRAM_BIN, HISTOGRAM_BINS


def _bins_under(height_sd: float) -> int:
    return round((height_sd - CALIBRATION.lowest_sd) / CALIBRATION.bin_sd)


@inlined
def samples_low_peaks(piece: int) -> bool:
    """Whether peaks under the floor are counted in this piece of a block."""
    return piece % CALIBRATION.pieces_per_low_sample == CALIBRATION.pieces_per_low_sample // 2


#: Bins start at `lowest_sd`. The last takes all that lies beyond.
N_BINS = _bins_under(HISTOGRAM_BIN * HISTOGRAM_BINS)
N_FITTED_BINS = _bins_under(CALIBRATION.highest_fitted_sd)
#: The bins under the floor, and the fraction of the signal that they cover
N_LOW_BINS = _bins_under(CALIBRATION.floor_sd)
LOW_EXPOSURE = float(np.mean([*map(samples_low_peaks, range(PREPROCESSING.pieces_per_block))]))
#: The lowest height that is counted there, as a fraction of the floor
LOW_FLOOR_FRACTION = CALIBRATION.lowest_sd / CALIBRATION.floor_sd


def for_result(counts: Int32s) -> Float32s:
    """Channels x sides x bins as a result keeps them: for the whole signal, in wider bins from 0."""
    whole = counts / np.where(np.arange(N_BINS) < N_LOW_BINS, LOW_EXPOSURE, 1)
    padded = np.pad(whole, ((0, 0), (0, 0), (-_bins_under(0), 0)))
    return np.asarray(padded.reshape(len(counts), 2, HISTOGRAM_BINS, -1).sum(axis=3), np.float32)
