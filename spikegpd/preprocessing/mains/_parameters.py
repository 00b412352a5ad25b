"""The numbers that set how the mains is found, followed and subtracted."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class MainsParameters:
    """A comb is a set of spectral lines at the multiples of one frequency."""

    # When and where to look
    #: A fit takes the latest blocks of signal: 2 s, or 1 s where it must also predict what comes.
    window_blocks: int = 8
    low_latency_window_blocks: int = 4
    #: Fewer cycles than this give a mean that is mostly noise.
    min_cycles: int = 20
    #: While there is no mains, it is looked for this often.
    search_interval_s: float = 20.0
    #: Once found it is fitted in every window, until it has been missed for this long.
    patience_s: float = 4.0
    #: A later search ends early if this much signal shows no comb.
    glance_s: float = 0.5
    #: The channels searched at first and later. Half are the noisiest, and half are taken in turn.
    n_first_channels: int = 4
    n_later_channels: int = 2

    # The comb
    grids_hz: tuple[int, int] = (50, 60)
    #: The frequency may be off by this fraction: a grid wanders by 0.4%, and a stated rate can be 1% off.
    frequency_tolerance: float = 0.015
    #: Harmonics are sought up to here, in samples that are summed down to 2.5 times this rate or more.
    max_harmonic_hz: float = 3000.0
    #: Changes are clipped at this many times their usual size, so that spikes do not fill the spectrum.
    clip_ratio: float = 5.0
    #: The spectrum's floor is measured over runs of this many bins.
    floor_bins: int = 64
    #: A comb counts when its score is this many SDs over chance, and that much more.
    min_comb_score_sd: float = 6.0
    min_comb_score_margin: float = 15.0
    #: Lines with less than this fraction of the noise's variance in the pass band change no threshold.
    min_comb_variance_fraction: float = 0.04

    # The phase
    #: The phase is measured in this many parts of the window, each folded into that many bins.
    n_parts: int = 8
    n_phase_bins: int = 256
    #: In most cycles the mains has this fraction of its mean size. A burst has not, nor has a slower
    #: train that keeps step with it, such as stimuli at 10 Hz.
    min_median_size_fraction: float = 0.5
    max_drift_hz_per_s: float = 0.03
    #: The most that the phase may stray, in periods of the harmonics, when the mains is first found
    #: and while it is followed. Real mains gave up to 0.016, and a neuron whose intervals vary
    #: by 1% gave 0.03 or more.
    max_first_straying: float = 0.03
    max_followed_straying: float = 0.05

    # The waveform of a cycle
    #: Bins of the cycle for each sample in it, since the mains falls between the samples
    bins_per_sample: int = 2
    #: The fit starts from the median of this many cycles.
    n_median_cycles: int = 21
    #: It goes on to the mean of all cycles, without samples that stray by this many median distances.
    n_mean_passes: int = 3
    outlier_distance_ratio: float = 6.0
    #: A period of a whole number of samples leaves some phases unseen. Bins with under this fraction
    #: of the usual weight keep their median.
    min_bin_weight_fraction: float = 0.2
    #: A channel is cleaned if the mains has this fraction of its noise's variance,
    min_variance_fraction: float = 0.02
    #: plus this over the number of cycles, which covers the noise that a mean of cycles keeps.
    chance_variance_ratio: float = 1.5
    #: A pulse may come this much early or late. What that leaves lies that near its steep flanks.
    jitter_s: float = 0.00004
    jitter_reach_s: float = 0.00015


MAINS = constants(MainsParameters())
