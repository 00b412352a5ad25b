"""Which channels share spikes, and with what delay, where no map says so.

Each channel's large peaks trigger a mean of all the other channels. A channel that sees the same
neurons shows in that spike-triggered mean, and one that only fires in the same bursts does not.
"""

from spikegpd.detection.channel_links._learner import ChannelPairs, LinkLearner
from spikegpd.detection.channel_links._parameters import LINKS
from spikegpd.detection.channel_links._triggered_mean_loops import add_large_peaks
