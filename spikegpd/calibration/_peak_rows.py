"""The form in which events reach the calibration.

An event is a row. Its sample, channel and value are those of the lobe on which it is timed. Its
height is that of its largest peak over the local noise, less what larger events explain; that peak
has the value `TOP`, on the channel `HOME`, whose noise is `NOISE`. The sign of the height is the
side whose threshold it must pass.
"""

SAMPLE, CHANNEL, VALUE, HEIGHT, HOME, TOP, NOISE = range(7)
#: All peaks are looked at from this height on, and no fitted threshold lies lower.
FLOOR = 3.0
#: Lower peaks, down to LOWEST, are so many that one piece of signal in SPARSE gives enough.
LOWEST, SPARSE = 2.0, 8
#: A peak must span this many quantisation steps.
MIN_STEPS = 1.25
