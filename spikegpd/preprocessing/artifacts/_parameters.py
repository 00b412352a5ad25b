"""The numbers that tell artifacts from spikes."""

from dataclasses import dataclass

from spikegpd._support.jit import constants


@dataclass(frozen=True)
class ArtifactParameters:
    """A jump is a change from one stored sample to the next, in multiples of the usual change."""

    # Missing and dead samples
    #: Up to this many missing samples in a row are bridged by a line, and hide no shift of the level.
    max_bridged_not_finite_samples: int = 2
    max_bridged_gap_samples: int = 8
    #: A run of one value is dead once its chance, given how often values repeat, has this logarithm.
    flat_log_chance: float = -40.0
    #: A run this long is always dead.
    always_flat_ms: int = 40
    #: Only runs shorter than this count towards how often values repeat by chance.
    max_chance_run_ms: int = 4

    # Jumps
    #: Changes beyond this many times the mean are left out of the usual change.
    outlier_change_ratio: float = 8.0
    #: Every artifact has such a jump. So have large spikes, so the shape decides.
    min_jump: float = 15.0
    #: An instant edge is this many times `min_jump`. The changes beside it are under that fraction.
    edge_jump_ratio: float = 1.5
    edge_neighbour_fraction: float = 0.15
    #: The same for one stray sample
    stray_jump_ratio: float = 3.0
    stray_neighbour_fraction: float = 0.05
    #: The same for a rectangular pulse, whose edge would cover its size that often in a millisecond
    pulse_jump_ratio: float = 2.0
    pulse_min_slope_per_ms: float = 4.0
    pulse_max_ms: float = 2.5
    #: Of a pulse's samples beyond the first fraction of its size, `pulse_min_plateau_share` are
    #: beyond the second. For a rounded spike that share is under a half.
    pulse_foot_fraction: float = 0.15
    pulse_plateau_fraction: float = 0.65
    pulse_min_plateau_share: float = 0.62
    #: A shifted level keeps this fraction of its largest excursion,
    shift_min_kept_fraction: float = 0.4
    #: and is this many times any excursion the other way.
    shift_min_one_sidedness: float = 3.0
    #: A mask goes on while the recovery moves by this many usual changes in half a millisecond.
    recovery_min_slope: float = 2.0
    recovery_max_ms: int = 8

    # The amplifier's exponential recovery after a mask
    tail_fit_ms: int = 10
    #: Time constants are tried from the shortest up, each this many times the last, and then bisected.
    tail_shortest_ms: float = 0.25
    tail_grid_ratio: float = 2.0
    tail_grid_size: int = 6
    tail_bisections: int = 6
    #: A tail must explain as much as a millisecond of samples at this many usual changes.
    tail_min_evidence: float = 1.5
    #: It is subtracted for this many time constants.
    tail_time_constants: int = 14

    # Events on all wires. Heights are in SDs of each wire's noise.
    #: The tallest peak in each span of this length is examined, if it has that height
    common_span_ms: float = 0.5
    common_min_height_sd: float = 5.0
    #: and if this share of the wires that must show a common event have a peak there.
    common_min_peak_share: float = 0.25
    #: Without a map, one neuron is taken to reach up to this many wires.
    neuron_max_wires: int = 8
    #: With a map, it may also reach all wires within this many times the `radius`.
    neuron_max_radii: float = 2.0
    #: A wire shows an event only from this height on.
    shown_height_sd: float = 3.0
    #: An event is common if it has this fraction of its largest height on that share of all wires.
    broad_height_fraction: float = 0.4
    broad_wire_share: float = 0.75
    #: It is also common, as on one bundle of several, with this fraction on that many of them.
    bundle_height_fraction: float = 0.6
    bundle_wire_share: float = 0.25
    bundle_min_wires: int = 13
    #: These must be `broad_wire_share` of the wires that have this fraction, as a spike fades by degrees.
    faint_height_fraction: float = 0.3
    #: On a probe it is a wide spike after all, if the furthest third of the wires has under this
    #: fraction of the height on the nearest third.
    wide_spike_far_fraction: float = 0.75
    #: Its mask lasts while the mean over the wires reaches this height, with pauses up to that long.
    lingering_height_sd: float = 2.0
    lingering_pause_ms: float = 1.5


ARTIFACTS = constants(ArtifactParameters())
