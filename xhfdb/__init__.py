"""Confidence intervals and tests for the spatial structure of rasters.

Importing the package registers the ``.hfdb`` accessor. Each of its methods is also a function here.
"""

from xhfdb import errors, models, psi, simulate
from xhfdb._api.anisotropy import anisotropy
from xhfdb._api.blocks import select_block
from xhfdb._api.bootstrap import bootstrap_distribution
from xhfdb._api.describe import GridDescription, describe_grid
from xhfdb._api.fits import fit_variogram, fit_whittle
from xhfdb._api.goodness import goodness_of_fit_test
from xhfdb._api.intervals import hfdb_ci, spectral_mean
from xhfdb._api.isotropy import isotropy_test
from xhfdb._api.spectra import periodogram, spectral_density
from xhfdb._api.tiles import tiles
from xhfdb._api.variogram import variogram
from xhfdb._core.status import Status
from xhfdb._version import __version__
from xhfdb.accessor import HfdbAccessor

__all__ = [
    "GridDescription",
    "HfdbAccessor",
    "Status",
    "__version__",
    "anisotropy",
    "bootstrap_distribution",
    "describe_grid",
    "errors",
    "fit_variogram",
    "fit_whittle",
    "goodness_of_fit_test",
    "hfdb_ci",
    "isotropy_test",
    "models",
    "periodogram",
    "psi",
    "select_block",
    "simulate",
    "spectral_density",
    "spectral_mean",
    "tiles",
    "variogram",
]
