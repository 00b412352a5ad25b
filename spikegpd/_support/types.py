"""Short names for the types that every package uses."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An array whose dtype varies, such as the samples as a file stores them
Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Float32s = NDArray[np.float32]
Float64s = NDArray[np.float64]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt8s = NDArray[np.uint8]
#: The upper halves of float32 values, held as uint16: the same range, to one part in 256
BFloat16s = NDArray[np.uint16]
#: A structured array, whose rows have named fields
Records = NDArray[np.void]
PathLike = str | os.PathLike[str]
