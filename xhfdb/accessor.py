"""The ``.hfdb`` accessor: a thin door onto the public functions."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr

from xhfdb._api.blocks import select_block
from xhfdb._api.bootstrap import bootstrap_distribution
from xhfdb._api.datasets import apply_to_rasters
from xhfdb._api.describe import describe_grid
from xhfdb._api.intervals import hfdb_ci, spectral_mean
from xhfdb._api.isotropy import isotropy_test
from xhfdb._api.spectra import periodogram, spectral_density
from xhfdb._api.tiles import tiles


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """A method with the function's signature and documentation."""

    @wraps(function)
    def method(self: "HfdbAccessor", /, *args: Any, **options: Any) -> Any:
        if isinstance(self._data, xr.Dataset):
            return apply_to_rasters(function, self._data, *args, **options)
        return function(self._data, *args, **options)

    return method


@xr.register_dataarray_accessor("hfdb")
@xr.register_dataset_accessor("hfdb")
class HfdbAccessor:
    """Every analysis of xhfdb as a method: ``da.hfdb.hfdb_ci(psi)`` is ``hfdb_ci(da, psi)``.

    On a Dataset a method applies to each gridded variable. Arrays come back as the variables of
    one Dataset, and Datasets are stacked along a ``variable`` dimension.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    bootstrap_distribution = _method(bootstrap_distribution)
    describe_grid = _method(describe_grid)
    hfdb_ci = _method(hfdb_ci)
    isotropy_test = _method(isotropy_test)
    periodogram = _method(periodogram)
    select_block = _method(select_block)
    spectral_density = _method(spectral_density)
    spectral_mean = _method(spectral_mean)
    tiles = _method(tiles)
