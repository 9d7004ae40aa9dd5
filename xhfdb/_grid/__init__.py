"""The grid layer: dimensions, direction, missing values and the ground metric."""

from xhfdb._grid.field import Field, prepare_field

__all__ = ["Field", "prepare_field"]
