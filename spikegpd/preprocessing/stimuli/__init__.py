"""Finding and subtracting what repeats exactly at each onset and offset of a stimulus.

Light on a contact, or a valve, leaves the same waveform each time. A neuron that answers does so
with a jitter of its own, by which it is told from that and kept.
"""

from spikegpd.preprocessing.stimuli._edges import Edge, edges_of, window_samples
from spikegpd.preprocessing.stimuli._learner import ArtifactLearner
from spikegpd.preprocessing.stimuli._log import ArtifactLog, occurrence_columns, shape_columns
from spikegpd.preprocessing.stimuli._parameters import STIMULI
from spikegpd.preprocessing.stimuli._subtraction import Occurrence, without_artifacts
