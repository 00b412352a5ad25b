"""Finding and subtracting noise that many wires share, such as that of muscles or movement.

Such noise has one time course, and a size of its own on each wire: its pattern. It lasts longer than
a spike, and is as often positive as negative. Each step of the detector is examined by itself.
"""

from spikegpd.preprocessing.shared_noise._parameters import SHARED_NOISE
from spikegpd.preprocessing.shared_noise._patterns import Patterns, find_patterns
from spikegpd.preprocessing.shared_noise._sign_loops import lasting_level, may_share_noise
from spikegpd.preprocessing.shared_noise._subtraction_loops import subtract_sources
