"""Does the equatorial Pacific warm and cool in round patches, or in bands?

Data: monthly OSTIA sea surface temperature from the package iris-sample-data.
British Crown copyright, Open Government Licence.
"""

from pathlib import Path

import iris_sample_data
import xarray as xr

import xhfdb
from xhfdb import psi

with xr.open_dataset(Path(iris_sample_data.path) / "ostia_monthly.nc") as file:
    pacific = file.surface_temperature.sel(longitude=slice(180, 260))
    # The change over the last month. Differencing takes out the fixed pattern of the ocean.
    change = pacific.diff("time").isel(time=-1).rename("monthly SST change").assign_attrs(units="K")

# Two cells east and three cells north are equally far on the ground.
lags = psi.semivariance(x=[2, 0], y=[0, 3])
print(xhfdb.summary(change.hfdb.hfdb_ci(lags, detrend="linear")), end="\n\n")

# Could chance explain the difference between directions?
print(xhfdb.summary(change.hfdb.isotropy_test(detrend="linear")), end="\n\n")

# How large is it, and which way do the features run?
print(xhfdb.summary(change.hfdb.anisotropy(detrend="linear")))
