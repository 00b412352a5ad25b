"""The numbers that set how the pass band is chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BandParameters:
    """Heights are in SDs of the noise in each band."""

    # The bands
    #: Each pair of these cuts is tried, if the high one is at least that many times the low one,
    low_cuts_hz: tuple[float, ...] = (100.0, 200.0, 400.0, 800.0)
    high_cuts_hz: tuple[float, ...] = (700.0, 1100.0, 1800.0, 3000.0, 5000.0, 8000.0)
    min_cut_ratio: float = 3.5
    #: but only once one of these has shown that slow or fast spikes gain.
    trial_bands_hz: tuple[tuple[float, float], ...] = ((100.0, 1100.0), (400.0, 5000.0))

    # The signal
    #: A first look takes this many channels and seconds. It often shows that the usual band will do.
    n_first_channels: int = 8
    first_look_s: float = 0.5
    max_channels: int = 32
    #: A channel is left out if its quantisation step is this many SDs of its noise.
    max_quantisation_sd: float = 2.0
    #: The noise is the MAD of all samples, but at least this fraction of a block's own.
    own_noise_fraction: float = 0.85

    # The spikes
    #: A spike is the highest peak within this time.
    spike_s: float = 0.004
    #: It has at least that fraction of any peak within this time, of which it could be the ringing.
    flank_s: float = 0.016
    min_flank_fraction: float = 0.3
    #: In a burst of noise or an oscillation, over that share of the flanks has this fraction of it.
    busy_height_fraction: float = 0.5
    max_busy_share: float = 0.34

    # The verdict
    #: A spike counts as clear by degrees, from the first of these heights to the second.
    clear_heights_sd: tuple[float, float] = (4.5, 7.0)
    #: Gaussian noise gives at most about this many clear spikes for each period of the high cut.
    chance_per_period: float = 8e-6
    #: Another band is clearly better if it has this many times the usual band's clear spikes,
    min_gain_ratio: float = 1.35
    #: and more of them by this many standard errors,
    min_gain_errors: float = 3.5
    #: and if those that are clear in the usual band keep this fraction of their height.
    min_kept_fraction: float = 0.97
    #: A trial band with this many times the clear spikes is promising.
    promising_gain_ratio: float = 1.12
    #: A first look must show this many clear spikes to end the search.
    min_first_spikes: float = 15.0
    #: Of the bands with this fraction of the best one's clear spikes, the nearest to the usual wins.
    near_best_fraction: float = 0.96


BANDS = BandParameters()
