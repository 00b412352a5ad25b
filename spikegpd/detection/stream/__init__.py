"""Running the stages over a stream of samples, whether it is pushed or read from a file.

The band and the artifacts of stimuli are learnt first, for which a `DelayLine` holds live samples back.
A `Stream` then holds the samples. A peak finder takes them from there and drives the engine:
`StepFinder` by default, and `TickFinder` at low latency. The engine has two halves, `PeakStages` and
`SpikeStages`.
"""

from spikegpd.detection.stream._adaptation import adapted, artifacts_of
from spikegpd.detection.stream._delay_line import HeldSamples
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._step_finder import StepFinder
from spikegpd.detection.stream._stream import Stream
