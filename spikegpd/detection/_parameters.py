"""The numbers that set how a stream moves through the stages."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StreamParameters:
    """A step is the signal that goes through the stages at once. A tick is a millisecond."""

    max_step_blocks: int = 8
    #: After a longer gap the detector calibrates afresh.
    long_gap_s: float = 10.0

    # Reading a file
    #: A read costs much besides its samples: a file is opened, and compressed chunks at its ends
    #: are unpacked twice. So a few channels are read several steps at a time, up to this many values.
    values_per_read: int = 4_000_000
    #: Scans run ahead of the later stages by about this many values.
    values_ahead: int = 50_000_000
    #: Fits go into the table of thresholds when this many have gathered, counted over all channels.
    fits_per_table: int = 5000

    # Low latency
    #: A sample is filtered once this much of the signal after it has come.
    look_ahead_s: float = 0.0015
    #: A peak waits this long for a larger one that would explain it.
    hold_s: float = 0.0012
    #: While it catches up with the first seconds, a tick searches this many ticks' samples.
    catch_up_ticks: int = 12
    #: Beyond the warm-up, the calibration may lag the samples by this many steps.
    max_steps_behind: int = 8
    #: A step's calibration is spread over this fraction of the step's ticks.
    calibration_time_fraction: float = 0.8
    #: The mains is corrected by how it was in this many past cycles.
    followed_cycles: int = 7
    #: The latest patterns of shared noise are subtracted for this long, whenever it returns.
    shared_noise_memory_s: float = 60.0
    #: The noise level is the median of this many past blocks, but at least that fraction of the newest.
    trailing_blocks: int = 5
    newest_noise_fraction: float = 0.8

    # Searching a window again
    #: This many channels around one are searched with it, which covers its neighbours and theirs.
    replayed_channels: int = 32


STREAM = StreamParameters()
