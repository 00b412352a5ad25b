"""The numbers behind a verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class QualityParameters:
    #: A single unit has at most this share of missed and false spikes together.
    max_error_share: float = 0.12
    #: That must hold at this many SDs of sampling error: 95% confidence, one-sided.
    confidence_sd: float = 1.645

    # Intervals
    #: Chance pairs are counted at these lags, which lie beyond a burst and within a response.
    chance_lags_s: tuple[float, float] = (0.04, 0.1)
    #: This many refractory violations are put down to collisions.
    excused_violations: int = 1
    #: Violations this close together belong to one volley. They must crowd with this p-value.
    volley_s: float = 0.5
    volley_p: float = 0.02
    #: A unit's own refractory period lies in this range, and must show with this p-value.
    refractory_range_s: tuple[float, float] = (0.00125, 0.02)
    period_p: float = 0.001
    #: The error of an interval between two matched spikes
    timing_error_s: float = 0.0001

    # Fit and stability
    #: They are measured on about this many of a unit's spikes.
    max_spikes: int = 1500
    #: Noise and collisions make outliers of this share of a neuron's spikes, and this many more.
    chance_outlier_share: float = 0.02
    excused_outliers: int = 2
    #: In a picture, a residual is taken from the mean of so many spikes around it, which follows drift.
    local_mean_spikes: int = 51
    #: A picture tells the parts of a split apart if it is at least this likely.
    shown_split_p: float = 0.1

    # The limit of amplitude
    #: Where templates reach down to the limit of matching, a spike this many SDs over that limit
    #: is a far neuron's as often as not.
    doubtful_margin_sd: float = 1.6

    # The mains
    #: A unit is locked to it over this phase-locking value, if that is so many SDs over chance.
    max_locking: float = 0.5
    locking_sd: float = 5.5

    # Evidence that two sets of spikes are one neuron
    #: Mean waveforms with this cosine have one shape. Neighbours on a tetrode reach 0.9.
    same_shape_cosine: float = 0.95
    #: A burst or a jump of the electrode leaves a neuron at least this much like itself.
    min_cosine: float = 0.7
    #: They leave it at least this share of its size.
    min_size_share: float = 0.5
    #: Two neurons have more than this share of the close pairs that chance gives.
    max_violation_share: float = 0.4
    #: A run of spikes starts after one of these pauses, which suit bursts and responses.
    run_pauses_s: tuple[float, ...] = (0.012, 0.03, 0.1, 0.25)
    #: A train follows another if that one leads more than this share of its runs.
    led_share: float = 0.6
    #: Chance must give what is seen with less than this probability.
    significance: float = 1e-4


QUALITY = QualityParameters()
