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
    #: Its phase is followed for this long before the spectrum is searched again.
    following_s: float = 60.0
    #: It is also searched again when the noise has grown or shrunk by this factor.
    max_noise_change_ratio: float = 1.25
    #: A later search ends early if this much signal shows no comb.
    glance_s: float = 0.5
    #: The channels searched at first and later: half are the noisiest, and half are taken in turn.
    #: Those on which the mains was last strongest are added.
    n_first_channels: int = 4
    n_later_channels: int = 2
    #: The phase is followed on other channels if the mains is this many times as strong there.
    stronger_channel_ratio: float = 2.0

    # The comb
    grids_hz: tuple[int, int] = (50, 60)
    #: The frequency may be off by this fraction: a grid wanders by 0.4%, and a stated rate can be 1% off.
    frequency_tolerance: float = 0.015
    #: Harmonics are sought up to here, in samples that are summed down to 2.5 times this rate or more.
    max_harmonic_hz: float = 3000.0
    #: Changes are clipped at this many times their usual size, so that spikes do not fill the spectrum.
    clip_ratio: float = 5.0
    #: Their usual size is measured on one in this many.
    clip_sampling_rows: int = 7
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
    #: The parts are aligned in this many steps, on the lines that have that many times the noise's power.
    n_alignment_steps: int = 5
    min_line_power_ratio: float = 4.0
    #: In most cycles the mains has this fraction of its mean size. A burst has not, nor has a slower
    #: train that keeps step with it, such as stimuli at 10 Hz.
    min_median_size_fraction: float = 0.5
    #: The phase's course is fitted with each part weighted by that fraction, but by no less than this.
    min_part_weight: float = 0.01
    max_drift_hz_per_s: float = 0.03
    #: The most that the phase may stray, in periods of the harmonics, when the mains is first found
    #: and while it is followed. Real mains gave up to 0.016, and a neuron whose intervals vary
    #: by 1% gave 0.03 or more.
    max_first_straying: float = 0.03
    max_followed_straying: float = 0.05
    #: If the phase slips further than this within a window, the last frequency is too far off to follow.
    max_slip: float = 0.25

    # The waveform of a cycle
    #: Within this many samples, a drift of the frequency is neglected.
    max_run_samples: int = 128
    #: The fit starts from the median of this many cycles.
    n_median_cycles: int = 21
    #: It goes on to the mean of all cycles, without samples that stray by this many median distances.
    outlier_distance_ratio: float = 6.0
    #: A period of a whole number of samples leaves some phases unseen. Points with under this fraction
    #: of the usual weight keep their median.
    min_point_weight_fraction: float = 0.2
    #: A channel is cleaned if the mains has this fraction of its noise's variance,
    min_variance_fraction: float = 0.02
    #: plus this over the number of cycles, which covers the noise that a mean of cycles keeps.
    chance_variance_ratio: float = 1.5
    #: A piece of that noise is filtered in the middle of a stretch of this many pieces.
    noise_stretch_pieces: int = 5

    # Changes from cycle to cycle
    #: They are measured on at least this many samples of a cycle.
    n_change_samples: int = 160
    #: The differences between those are clipped at this many times their mean, plus the mains' own.
    change_clip_ratio: float = 3.0
    #: A change lasts if the median of this many cycles has it, by that many SDs of chance.
    n_lasting_cycles: int = 7
    min_change_sds: float = 3.0
    #: It is at most this, as a multiple of the size or in samples.
    max_change: float = 3.0
    #: Noise alone makes the cycles seem to vary by up to this times its own variance.
    scatter_by_noise_ratio: float = 2.0
    #: Peaks are lowered, in quadrature, by this many SDs of the variation beyond that.
    leftover_sds: float = 3.0


MAINS = constants(MainsParameters())
