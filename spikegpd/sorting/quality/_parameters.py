"""The tuned parameters of the verdicts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class QualityParameters:
    #: A single unit has at most this share of missed and false spikes together.
    max_error_share: float = 0.12
    #: That must hold at this many SDs of sampling error: 95% confidence, one-sided.
    confidence_sd: float = 1.645

    # Intervals
    #: The chance rate of pairs is measured at these lags, which are longer than a burst and shorter
    #: than a response.
    chance_lags_s: tuple[float, float] = (0.04, 0.1)
    #: This many refractory violations are put down to collisions.
    excused_violations: int = 1
    #: Violations within `volley_s` of each other belong to one volley, if their clustering is
    #: significant at `volley_p`.
    volley_s: float = 0.5
    volley_p: float = 0.02
    #: A unit's own refractory period lies in this range, and must be significant at `period_p`.
    refractory_range_s: tuple[float, float] = (0.00125, 0.02)
    period_p: float = 0.001
    #: The error of an interval between two matched spikes
    timing_error_s: float = 0.0001

    # Fit and stability
    #: Fit and stability are measured on up to about this many of a unit's spikes.
    max_spikes: int = 1500
    #: Noise and collisions make outliers of this share of a neuron's spikes, and this many more.
    chance_outlier_share: float = 0.02
    excused_outliers: int = 2
    #: For plots, residuals are taken from a running mean of this many spikes, which follows drift.
    local_mean_spikes: int = 51
    #: A plot shows the two parts of a split separately if the split is more likely than this.
    shown_split_p: float = 0.1

    # The limit of amplitude
    #: Where the faintest templates reach down to the matching threshold, a spike this many SDs
    #: above that threshold has an even chance of being a distant neuron's.
    doubtful_margin_sd: float = 1.6

    # The mains
    #: A unit is locked to the mains if its phase-locking value exceeds `max_locking`, and its
    #: locking is `locking_sd` SDs above chance.
    max_locking: float = 0.5
    locking_sd: float = 5.5

    # Evidence that two sets of spikes are one neuron
    #: Mean waveforms with this cosine have one shape. Neighbours on a tetrode reach 0.9.
    same_shape_cosine: float = 0.95
    #: The least cosine between one neuron's waveforms across a burst or a jump of the electrode
    min_cosine: float = 0.7
    #: The least ratio of the smaller of those waveforms to the larger
    min_size_share: float = 0.5
    #: Two trains are different neurons if their refractory violations exceed this share of the
    #: chance count.
    max_violation_share: float = 0.4
    #: A run of spikes starts after one of these pauses, which suit bursts and responses.
    run_pauses_s: tuple[float, ...] = (0.012, 0.03, 0.1, 0.25)
    #: A train follows another if over this share of its runs start just after a spike of the other.
    led_share: float = 0.6
    #: The significance level of that test
    significance: float = 1e-4


QUALITY = QualityParameters()
