"""How far each unit can be trusted, on evidence from outside the model that sorted it."""

from spikegpd.sorting.quality._assess import assess, judged_again, no_quality, reassessed
from spikegpd.sorting.quality._grounds import Grounds, grounds_of
from spikegpd.sorting.quality._parameters import QUALITY
from spikegpd.sorting.quality._same_neuron import merge_evidence
from spikegpd.sorting.quality._units import Waveforms
