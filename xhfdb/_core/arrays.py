"""Type names and indices for arrays. Grid axes come last, in the order (y, x) or (z, y, x)."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
# Whole cells along each grid axis, in array order.
Lag: TypeAlias = tuple[int, ...]


def trailing(parts: Iterable[Any]) -> Any:
    """An index that applies ``parts`` to an array's last axes."""
    return (..., *parts)


def along(axis: int, part: Any) -> Any:
    """An index that applies ``part`` to one axis, counted from the end by a negative number."""
    return (..., part, *(slice(None),) * (-axis - 1))
