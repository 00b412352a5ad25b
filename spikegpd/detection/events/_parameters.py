"""The numbers that set how peaks become events."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class EventParameters:
    """Heights are in SDs of the local noise. A width is the main lobe's half-width at half height."""

    # The envelope that bounds any spike
    #: A spike's own lobes fade by e over this many widths.
    lobe_decay_widths: float = 8.0
    #: Its largest other lobe as a fraction of the main one, were the fading traced back to no lag
    side_lobe_fraction: float = 1.5
    #: The filter rings at up to this times the width times the low cut, as a fraction of the height.
    ringing_gain: float = 12.0
    #: Copies of one lobe on neighbouring channels lie within this many widths.
    same_lobe_widths: float = 1.75
    #: A peak of the other sign this near is the swing into the main lobe or out of it.
    next_lobe_widths: float = 4.0
    #: Footprints reach at least this far to each side, and never over twice as far.
    min_reach_s: float = 0.014
    #: The width of a noise peak, in periods of the high cut, and the greatest width of a spike
    noise_width_periods: float = 0.42
    max_width_s: float = 0.00125
    #: What is under this height changes no decision.
    negligible_sd: float = 1.0
    #: What lies beyond this many envelopes, plus that height of noise, is another spike.
    max_envelope_ratio: float = 2.0
    envelope_noise_sd: float = 2.0

    # The search
    #: From this height on, peaks are taken in order and their main lobes are measured.
    min_measured_sd: float = 3.75
    #: A peak of its channel's usual sign ranks as if it were this many times as high.
    usual_sign_bonus: float = 1.1
    #: A peak with no more than this fraction of its height, and of the floor, left is no event.
    min_residual_fraction: float = 0.5
    #: A footprint is scaled to at most this many times the residual height.
    max_scale_ratio: float = 1.5

    # The subtraction
    #: With a footprint, peaks go to an event unexamined only in this fraction of the lobes' spans.
    known_span_fraction: float = 0.6
    #: The delays of different axons on one nerve differ by about this fraction.
    delay_error_fraction: float = 0.15
    #: A spike may differ from its footprint by this fraction of the footprint's value,
    lobe_error_fraction: float = 0.3
    #: by this fraction of the envelope, or more if it is a poor match,
    envelope_error_fraction: float = 0.05
    #: and in time by this fraction of the lag plus that many widths.
    lag_error_fraction: float = 0.04
    centre_error_widths: float = 0.2
    #: The ringing is predicted from its values this many periods of the low cut to each side.
    ringing_span_periods: float = 0.125

    # Footprints
    #: Events from this height on are averaged. A lower one has no lobe that could pass for a spike.
    min_averaged_sd: float = 5.0
    #: Only those are averaged whose height larger events change by less than this fraction.
    max_overlap_fraction: float = 0.1
    #: The footprints that a channel can hold. A new kind of event takes the place of the rarest.
    n_slots: int = 12
    #: A footprint is used once it has this many events, which tells it from a chance collision.
    min_events: float = 3.0
    #: It is the mean of about this many. Then it takes in one event a step, and so follows drift.
    memory_events: float = 16.0
    #: A footprint whose neuron falls silent gives way with this time constant.
    forgetting_s: float = 60.0
    #: An event's features are its values at these lags, and on the nearest channels at no lag.
    feature_lags_widths: tuple[float, ...] = (-2.25, -1.5, -0.5, 0.5, 1.5, 2.25)
    #: One neuron's spikes differ by about these fractions in their features, width and height.
    feature_spread: float = 0.08
    width_spread: float = 0.12
    height_spread: float = 0.2
    #: The squared distance, in those spreads and the noise, within which an event joins a footprint
    max_joining_distance: float = 2.5
    #: A footprint is still subtracted for an event this far off, which a collision has often distorted.
    max_matching_distance: float = 12.0

    # Beyond the radius
    #: A channel's rim is its neighbours from this fraction of the furthest one's distance on.
    rim_distance_fraction: float = 0.7
    #: A footprint with this height on the rim is also learnt further out:
    min_rim_sd: float = 3.0
    #: within this many radii, on at most that many tiles, and over that fraction of its time.
    max_far_radii: float = 10.0
    max_far_tiles: int = 16
    far_reach_fraction: float = 0.4
    #: It reaches as far as the last tile on which it has this height.
    min_far_sd: float = 2.0
    #: There it is the mean of about this many events, and takes in another once in that many steps.
    far_memory_events: float = 8.0
    far_update_steps: int = 4
    #: It is subtracted from events of this height. Lower ones seldom pass a threshold.
    min_copy_sd: float = 3.3

    # Timing
    #: A spike is timed on a lobe of its channel's usual sign, if that has this fraction of the largest.
    #: If it is the sharper lobe, `twin_lobe_fraction` is enough.
    min_usual_lobe_fraction: float = 0.7
    #: Of two lobes that both qualify, the earlier wins down to this fraction of the larger.
    min_earlier_lobe_fraction: float = 0.75
    #: A choice stands until another is better by this factor.
    hysteresis_ratio: float = 1.2
    #: A footprint with lobes of both signs of this fraction may have a twin: the same neuron's,
    #: centred on the other lobe or of another size. Twins correlate at least that well.
    twin_lobe_fraction: float = 0.5
    twin_min_correlation: float = 0.96
    #: The other sign becomes the usual one when it leads three to one, and by this many more votes.
    overturn_votes: float = 5.0
    #: A full footprint changes slowly, and is timed anew once in this many steps.
    retiming_steps: int = 8
    #: One with fewer events is timed anew when their number has grown by this factor.
    retiming_growth_ratio: float = 1.3


EVENTS = constants(EventParameters())
