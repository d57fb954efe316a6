"""Names for the array types used throughout."""

from typing import Any

from numpy.typing import NDArray

# The dtypes are left open: NumPy 1 and 2 infer them differently, and both are supported.
Floats = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]
