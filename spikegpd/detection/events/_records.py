"""Events and footprints. Heights are in SDs of the local noise, and widths and lags in samples."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Float32s, Int64s, Records
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.preprocessing import PREPROCESSING

#: An event is found at its largest peak, and may be timed on another lobe.
EVENT = np.dtype(
    [
        # The lobe on which it is timed, as the result gives it
        ("sample", "i8"),
        ("amplitude", "f8"),  # in the channel's unit
        ("channel", "i4"),
        # Its largest peak
        ("peak_channel", "i4"),
        ("peak_amplitude", "f8"),
        ("noise", "f8"),  # that channel's local SD, in its unit
        ("centre", "f8"),  # the sample in the middle of that lobe
        ("width", "f8"),  # that lobe's half-width at half height
        # That peak's height, less what larger events explain. Its sign chooses the threshold.
        ("height", "f8"),
        ("peak", "i4"),  # that peak's place in `PeakIndex.peaks`
        # Its footprint among those of `peak_channel`
        ("slot", "i4"),  # -1 for none
        ("distance", "f8"),  # as `nearest_footprint` gives it
        ("scaled_height", "f8"),  # the height to which the footprint is scaled for subtraction
    ]
)
FOOTPRINT = np.dtype(
    [
        # Running means over the events that have joined it
        ("n_recent", "f4"),  # their number, which fades with time; 0 in a free slot
        ("height", "f4"),  # signed
        ("width", "f4"),
        # Its mean waveform
        ("n_averaged", "f4"),  # the events in it
        ("n_before_step", "f4"),  # those that were in it before the latest step
        ("averaged_height", "f4"),  # the magnitude of their mean height
        ("waveform", "i4"),  # its place in `Footprints.waveforms`, or -1
        # Its waveform beyond the radius
        ("far_rows", "i4"),  # on each side of the main lobe; 0 unless it reaches that far
        ("far_waveform", "i4"),  # its place in `FarFields.waveforms`, or -1
        ("n_far_tiles", "i4"),  # how many of its channel's `FarTiles` it reaches
        ("rim_height", "f4"),  # its largest magnitude on the outermost neighbours
        ("n_far_averaged", "f4"),  # the events in it
        ("far_height", "f4"),  # the magnitude of their mean height
        # The lobe on which its events are timed
        ("lobe_lag", "f4"),  # from the main lobe; 0 for the main lobe itself
        ("lobe_channel", "i4"),
        ("lobe_sign", "f4"),  # 0 until one is chosen
        ("sign_vote", "f4"),  # from -1 for a waveform that only goes down, to 1
    ]
)
N_FEATURES = len(EVENTS.feature_lags_widths) + PREPROCESSING.max_nearest_channels - 1


class Footprints(NamedTuple):
    """All that has been learnt of the spikes' waveforms."""

    #: Channels x slots of FOOTPRINT
    table: Records
    #: Channels x slots x N_FEATURES, as fractions of the height
    features: Float32s
    #: Waveforms x the channel's `NeighbourTiles` x rows x lanes, in heights. Rows are those of the
    #: decimated traces, with the main lobe in the middle one.
    waveforms: Float32s
    #: By channel: the sign that the spikes around it mostly have, or 0 until that is known
    usual_sign: Int64s
    #: The factor on the rank of a peak that has this sign
    usual_sign_bonus: float
