"""The spikes of some excerpts of a recording, and how high each one stands in several bands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spikegpd._support.medians import column_medians
from spikegpd._support.types import Array, Float32s, Records
from spikegpd.calibration import CALIBRATION
from spikegpd.detection.band._parameters import BANDS
from spikegpd.detection.peaks import Listing, Scan
from spikegpd.preprocessing import GAUSSIAN_MAD, PREPROCESSING, Preprocessor, n_tiles_of


class Excerpt(NamedTuple):
    #: Samples x channels in stored units, without the mains and the artifacts of stimuli
    raw: Array
    #: Records of BLANK, in samples from its start
    blank: Records


def peak_heights(excerpt: Excerpt, band_hz: tuple[float, float], rate_hz: float) -> Float32s:
    """Channels x pieces of 2 ms: the height of the highest peak of either sign, or 0 without one."""
    n_samples, n_channels = excerpt.raw.shape
    ones = np.ones(n_channels)
    preprocessor = Preprocessor.design(rate_hz, ones, band_hz)
    sizes = preprocessor.sizes
    listing = Listing(CALIBRATION.floor_sd, np.inf * ones, np.zeros(n_channels, np.int64), ones)
    scan = Scan(preprocessor.prepare(excerpt.raw, 0, n_samples, excerpt.blank), sizes, listing, 0)
    scan.run(0, n_tiles_of(n_channels))
    peaks, measures = scan.finish()[0], scan.measures
    # The blocks' own levels are a little off by the noise's colour, which differs between the bands.
    level = column_medians(scan.magnitudes(rate_hz)) / GAUSSIAN_MAD
    with np.errstate(all="ignore"):
        noise = level * np.fmax(
            1, BANDS.own_noise_fraction * measures.noise / column_medians(measures.noise)
        )
    noise[~(measures.quantisation_step < BANDS.max_quantisation_sd * noise)] = np.inf
    heights = np.zeros((n_channels, -(-n_samples // sizes.piece)), np.float32)
    own = (np.abs(peaks["value"]) / noise[peaks["block"], peaks["channel"]]).astype(np.float32)
    places = peaks["channel"] * heights.shape[1] + peaks["row"] // sizes.piece
    np.maximum.at(heights.reshape(-1), places, own)
    # The filter has no signal beyond the ends.
    n_unsettled = -(-sizes.margin_before // sizes.piece)
    heights[:, :n_unsettled] = heights[:, -n_unsettled:] = 0
    return heights


def spike_heights(peaks: Sequence[Float32s]) -> Float32s:
    """Bands x spikes, for each band's `peak_heights`. A spike is a lone peak in any of the bands."""
    own, flank = (
        round(span_s / PREPROCESSING.piece_s) for span_s in (BANDS.spike_s, BANDS.flank_s)
    )
    stacked = np.pad(peaks, [(0, 0), (0, 0), (flank, flank)])
    by_band = stacked.max(axis=1)
    around = sliding_window_view(by_band.max(axis=0), 2 * flank + 1)
    (pieces,) = np.nonzero(around[:, flank] > BANDS.clear_heights_sd[0])
    pieces = pieces[around[pieces, flank - own : flank + own + 1].argmax(axis=1) == own]
    at_peaks = stacked[:, :, pieces + flank].reshape(stacked[:, :, 0].size, len(pieces))
    band, channel = np.divmod(at_peaks.argmax(axis=0), stacked.shape[1])
    heights, lags = around[pieces, flank], np.arange(2 * flank + 1)
    flanks = stacked[
        band[:, None], channel[:, None], pieces[:, None] + lags[abs(lags - flank) > own]
    ]
    is_busy = flanks > BANDS.busy_height_fraction * heights[:, None]
    is_lone = is_busy.mean(axis=1) <= BANDS.max_busy_share
    is_lone &= heights >= BANDS.min_flank_fraction * flanks.max(axis=1)
    return np.asarray(by_band[:, pieces[is_lone, None] + flank + np.arange(-1, 2)].max(axis=2))
