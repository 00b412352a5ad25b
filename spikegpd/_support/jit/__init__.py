"""The one way in which loops are compiled.

All that leans on numba's private parts saves time and nothing else. It is left out on a version of
numba that was not tried, and wherever it fails.
"""

from spikegpd._support.jit._decorators import (
    allocating,
    brief,
    compiled,
    inlined,
    inner,
    summing,
    unsigned,
    variable,
    vectorised,
)
from spikegpd._support.jit._rehearsal import Rehearsal, rehearse
