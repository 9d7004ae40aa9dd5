"""Open a NetCDF, GeoTIFF or Zarr input without reading its values."""

import importlib.util
import math
import os
from collections.abc import Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from xhfdb._grid.field import grid_dimensions
from xhfdb._grid.variables import with_coordinates
from xhfdb.cli.sources import file_format
from xhfdb.cli.text import Refusal, explain
from xhfdb.cli.truncation import check_complete

#: The attribute that marks a file as written by the command line.
RESULT_MARK = "xhfdb_command"
_CHUNK_SIDE = 2048
_CHUNK_CELLS = _CHUNK_SIDE**2


@contextmanager
def open_source(path: str, group: str | None = None) -> Iterator[xr.Dataset]:
    """The input's variables, with the coordinates that place them and with dates decoded."""
    kind = file_format(path)
    if kind is None:
        raise Refusal("this is not a NetCDF file, a GeoTIFF file or a Zarr store")
    if kind != "Zarr":
        if not os.path.isfile(path):
            raise Refusal("this is a broken link, or not a regular file")
        check_complete(path)
    elif importlib.util.find_spec("zarr") is None:
        raise Refusal("reading Zarr needs the zarr package: pip install zarr")
    try:
        dataset = _open_geotiff(path) if kind == "GeoTIFF" else _open_cf(path, kind, group)
    except UnicodeEncodeError:
        raise Refusal(f"the {kind} library opens only paths in UTF-8; rename the file") from None
    except Exception as error:  # each reader has errors of its own
        cause = (
            "it may be truncated or damaged" if group is None else f"is {group!r} a group of it?"
        )
        raise Refusal(f"cannot be read as {kind} ({explain(error)}); {cause}") from error
    with closing(dataset):
        yield _with_dates(with_coordinates(dataset))


def is_result(path: str) -> bool:
    """Whether the command line wrote this file."""
    with suppress(Refusal, OSError), open_source(path) as dataset:
        return RESULT_MARK in dataset.attrs
    return False


def chunked_if_large(raster: xr.DataArray, dim: Any) -> xr.DataArray:
    """A large raster as a Dask array. Only its size decides, so workers do not change the sums."""
    if raster.size <= _CHUNK_CELLS:
        return raster
    grid = grid_dimensions(raster, dim, (2, 3))
    cells = math.prod(raster.sizes[name] for name in grid)
    chunks: dict[Hashable, int] = dict.fromkeys(grid, -1)
    if cells > _CHUNK_CELLS:
        chunks = dict.fromkeys(grid, int(_CHUNK_CELLS ** (1 / len(grid))))
    room = _CHUNK_CELLS // cells
    for name in reversed(raster.dims):
        if name not in grid:
            chunks[name] = max(1, min(room, raster.sizes[name]))
            room //= chunks[name]
    return raster.copy(deep=False, data=raster.variable.chunk(chunks).data)


def _open_cf(path: str, kind: str, group: str | None) -> xr.Dataset:
    return xr.open_dataset(
        path,
        engine="zarr" if kind == "Zarr" else "netcdf4",
        group=group,
        cache=False,
        decode_times=False,
        decode_timedelta=False,
    )


def _open_geotiff(path: str) -> xr.Dataset:
    import rasterio
    import rioxarray

    with rasterio.open(path, driver="GTiff") as image:
        opaque = [use.name != "alpha" for use in image.colorinterp]
        names = [name or "" for name in image.descriptions]
    opened: Any = rioxarray.open_rasterio(path, masked=True, cache=False, driver="GTiff")
    raster = opened
    if "band" in raster.dims:
        if any(names):
            raster = raster.assign_coords(band_name=("band", names))
        if not all(opaque):
            raster = raster.isel(band=np.flatnonzero(opaque))
    dataset: xr.Dataset = raster.to_dataset(name=raster.name or "band_data", promote_attrs=True)
    dataset.set_close(opened.close)
    return dataset


def _with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Times that cannot be decoded, such as months since a date, stay numbers with their units."""
    decoded = {}
    for name, variable in dataset.coords.variables.items():
        if " since " in str(variable.attrs.get("units")):
            with suppress(ValueError, OverflowError, TypeError):
                dates = xr.coders.CFDatetimeCoder().decode(variable.to_base_variable()).load()
                # In other calendars a missing time would pass for the reference date.
                if dates.dtype.kind == "M" or not variable.isnull().any():
                    decoded[name] = dates
    return dataset.assign_coords(decoded)
