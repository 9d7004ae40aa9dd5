"""The ``.hfdb`` accessor: a thin door onto the public functions."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr

from xhfdb import plot
from xhfdb._api.anisotropy import anisotropy
from xhfdb._api.blocks import select_block
from xhfdb._api.bootstrap import bootstrap_distribution
from xhfdb._api.datasets import apply_to_rasters
from xhfdb._api.describe import describe_grid
from xhfdb._api.fits import fit_variogram, fit_whittle
from xhfdb._api.goodness import goodness_of_fit_test
from xhfdb._api.intervals import hfdb_ci, spectral_mean
from xhfdb._api.isotropy import isotropy_test
from xhfdb._api.joint import correlation_ci, function_ci, spectral_covariance
from xhfdb._api.radial import radial_spectrum
from xhfdb._api.spectra import periodogram, spectral_density
from xhfdb._api.structure import separability_test, symmetry_test, white_noise_test
from xhfdb._api.tiles import tiles
from xhfdb._api.variogram import variogram
from xhfdb._summary import summary


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """A method with the function's signature and documentation."""

    @wraps(function)
    def method(self: "HfdbAccessor", /, *args: Any, **options: Any) -> Any:
        if isinstance(self._data, xr.Dataset):
            return apply_to_rasters(function, self._data, *args, **options)
        return function(self._data, *args, **options)

    return method


def _whole(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `_method`, for a function that takes a Dataset as it is."""

    @wraps(function)
    def method(self: "HfdbAccessor | PlotAccessor", /, *args: Any, **options: Any) -> Any:
        return function(self._data, *args, **options)

    return method


class PlotAccessor:
    """The functions of `xhfdb.plot` as methods. Called itself, it chooses the figure."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    __call__ = _whole(plot.auto)
    blocks = _whole(plot.blocks)
    bootstrap = _whole(plot.bootstrap)
    ellipses = _whole(plot.ellipses)
    intervals = _whole(plot.intervals)
    model = _whole(plot.model)
    radial_spectrum = _whole(plot.radial_spectrum)
    rose = _whole(plot.rose)
    spectrum = _whole(plot.spectrum)
    tile_map = _whole(plot.tile_map)
    variogram = _whole(plot.variogram)


@xr.register_dataarray_accessor("hfdb")
@xr.register_dataset_accessor("hfdb")
class HfdbAccessor:
    """Every analysis of xhfdb as a method: ``da.hfdb.hfdb_ci(psi)`` is ``hfdb_ci(da, psi)``.

    On a Dataset a method applies to each gridded variable. Arrays come back as the variables of
    one Dataset, and Datasets are stacked along a ``variable`` dimension.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    anisotropy = _method(anisotropy)
    bootstrap_distribution = _method(bootstrap_distribution)
    correlation_ci = _method(correlation_ci)
    describe_grid = _method(describe_grid)
    fit_variogram = _method(fit_variogram)
    fit_whittle = _method(fit_whittle)
    function_ci = _method(function_ci)
    goodness_of_fit_test = _method(goodness_of_fit_test)
    hfdb_ci = _method(hfdb_ci)
    isotropy_test = _method(isotropy_test)
    periodogram = _method(periodogram)
    radial_spectrum = _method(radial_spectrum)
    select_block = _method(select_block)
    separability_test = _method(separability_test)
    spectral_covariance = _method(spectral_covariance)
    spectral_density = _method(spectral_density)
    spectral_mean = _method(spectral_mean)
    symmetry_test = _method(symmetry_test)
    tiles = _method(tiles)
    variogram = _method(variogram)
    white_noise_test = _method(white_noise_test)

    summary = _whole(summary)

    @property
    def plot(self) -> PlotAccessor:
        """Figures: ``result.hfdb.plot()``, or one by name, as ``da.hfdb.plot.variogram()``."""
        return PlotAccessor(self._data)
