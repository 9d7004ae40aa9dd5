"""Type names for arrays. Grid axes come last, in the order (y, x) or (z, y, x)."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
# Whole cells along each grid axis, in array order.
Lag: TypeAlias = tuple[int, ...]
