"""The one way in which loops are compiled and cached, through numba's public interface alone."""

from spikegpd._support.jit._borrowed import borrowed
from spikegpd._support.jit._decorators import (
    brief,
    compiled,
    constants,
    inlined,
    inner,
    summing,
    unsigned,
    vectorised,
)
from spikegpd._support.jit._precompile import WarmUp, precompile
