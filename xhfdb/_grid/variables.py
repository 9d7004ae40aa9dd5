"""Which variables of a Dataset are rasters."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xhfdb._grid.criteria import AXIS_OF, recognise, text_attribute
from xhfdb._grid.field import grid_dimensions
from xhfdb.errors import GridError, HfdbError


def with_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the variables that only place the cells: positions, bounds and CRS."""
    named = {
        name.rstrip(":")
        for variable in dataset.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology", "grid_mapping")
        for name in (text_attribute(source, key) or "").split()
    }
    placing = [
        name
        for name, variable in dataset.data_vars.items()
        if name in named
        or _is_bounds(name)
        or recognise(name, variable.attrs) in _placing(variable)
    ]
    return dataset.set_coords(placing)


def gridded_variables(dataset: xr.Dataset, dim: Any = None) -> dict[Hashable, xr.DataArray]:
    """The numeric variables that have a grid, each with the coordinates that place it."""
    found, reasons = {}, []
    for name, variable in with_coordinates(dataset).data_vars.items():
        try:
            grid_dimensions(variable, dim, (2, 3))
        except HfdbError as error:
            reasons.append((variable.size, f" The largest, {name!r}: {error}"))
        else:
            found[name] = variable
    if not found:
        raise GridError(
            f"None of the variables {list(dataset.data_vars)} is a raster."
            + (max(reasons)[1] if reasons else " Open a file that holds one.")
        )
    return found


def _placing(variable: xr.DataArray) -> list[str]:
    # A field may well be called x or y, but not latitude.
    return [kind for kind in AXIS_OF if variable.ndim == 1 or kind not in ("x", "y")]


def _is_bounds(name: Hashable) -> bool:
    return not {"bnds", "bounds", "vertices"}.isdisjoint(str(name).lower().split("_"))
