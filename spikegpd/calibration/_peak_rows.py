"""The form in which peaks reach the calibration.

A peak is a row of sample, channel, value and height, the value over the local noise.
An event is two such rows: its largest lobe, and its largest lobe of the other sign or zeros.
"""

SAMPLE, CHANNEL, VALUE, HEIGHT = range(4)
#: Lower peaks are never spikes, and are not looked at.
FLOOR = 3.0
#: A lower peak hides nothing: such peaks are many, and no threshold lies this low.
QUIET = 3.25
#: A peak must span this many quantisation steps.
MIN_STEPS = 1.25
#: Where no sign is usual yet, the earlier of two lobes wins down to this share.
EARLIER_LOBE = 0.8
