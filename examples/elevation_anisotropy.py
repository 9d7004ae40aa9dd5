"""Where does the terrain round the Jacksboro fault, Tennessee, have a grain, and which way?

Data: the elevation model jacksboro_fault_dem.npz among matplotlib's sample data.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data
from matplotlib.colors import LightSource

import xhfdb


def read_elevation():
    """The model, on the latitudes and longitudes of its cells' centres."""
    with get_sample_data("jacksboro_fault_dem.npz") as file:
        rows, columns = (np.arange(size) + 0.5 for size in file["elevation"].shape)
        # Rows run south from ymax. The file's ymin lies north of ymax, and is wrong.
        latitude = file["ymax"] - file["dy"] * rows
        longitude = file["xmin"] + file["dx"] * columns
        coords = {
            "latitude": ("latitude", latitude, {"units": "degrees_north"}),
            "longitude": ("longitude", longitude, {"units": "degrees_east"}),
        }
        return xr.DataArray(file["elevation"], coords, name="elevation", attrs={"units": "m"})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", type=Path, help="by default in a temporary folder")
    figure = parser.parse_args().figure or Path(tempfile.mkdtemp()) / "elevation_anisotropy.png"

    elevation = read_elevation()
    # A cell is square in degrees but not on the ground: counting cells would invent a grain.
    print(xhfdb.describe_grid(elevation), end="\n\n")

    # The summary and the map both show the flags.
    warnings.simplefilter("ignore", xhfdb.errors.StatusWarning)
    grain = elevation.hfdb.tiles(48, overlap=16).hfdb.anisotropy(detrend="linear")
    print(grain.hfdb.summary())

    relief = elevation.copy(data=LightSource().hillshade(elevation.values, dx=75, dy=93))
    _, ax = plt.subplots(figsize=(6.6, 6.6), layout="constrained")
    grain.hfdb.plot(ax=ax, background=relief)
    ax.set_title("The grain of the terrain round the Jacksboro fault")
    ax.figure.savefig(figure, dpi=100)
    print(f"\nThe map is in {figure}")


if __name__ == "__main__":
    main()
