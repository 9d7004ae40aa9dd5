"""One small result of every analysis, for the tests of figures and summaries."""

from functools import cache

import numpy as np
import xarray as xr

import xhfdb
from xhfdb import models, psi, simulate

MODEL = models.Exponential(sill=2, length_scale=3, ratio=2.5, azimuth=60)
ARGUMENTS = {
    "anisotropy": (),
    "bootstrap_distribution": (psi.semivariance(x=1),),
    "correlation_ci": (),
    "fit_variogram": (),
    "fit_whittle": (),
    "function_ci": (lambda far, near: far / near, psi.semivariance(x=[2, 1])),
    "goodness_of_fit_test": ("exponential",),
    "hfdb_ci": (),
    "isotropy_test": (),
    "periodogram": (),
    "radial_spectrum": (),
    "select_block": (psi.semivariance(x=1),),
    "separability_test": (),
    "spectral_covariance": (),
    "spectral_density": (),
    "spectral_mean": (),
    "symmetry_test": (),
    "variogram": (),
    "white_noise_test": (),
}
OPTIONS = {"bootstrap_distribution": {"rng": 0, "method": "fdwb"}}


@cache
def stack():
    """Three days on cells of 1 km. The second has no data."""
    values = simulate.gaussian_field((64, 64), MODEL, size=3, rng=0).values.copy()
    values[1] = np.nan
    coords = {name: (name, np.arange(64.0), {"units": "km"}) for name in "yx"}
    coords = {"time": xr.date_range("2001-01-01", periods=3), **coords}
    return xr.DataArray(values, coords, name="heat", attrs={"units": "K"})


@cache
def result_of(analysis):
    return getattr(xhfdb, analysis)(stack(), *ARGUMENTS[analysis], **OPTIONS.get(analysis, {}))


def reopened(result, folder):
    result.to_netcdf(folder / "result.nc")
    return xr.load_dataset(folder / "result.nc")
