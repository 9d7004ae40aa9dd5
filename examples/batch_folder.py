"""Does the sea surface temperature of the South Pacific have a grain, and which way does it run?

One command analyses a folder of monthly files from the NEMO ocean model, which iris-sample-data
ships. The model's global grid is too distorted for ground distances, but this region of it is not.
"""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import iris_sample_data
import pandas as pd

FOLDER = Path(iris_sample_data.path) / "NEMO"
# The quadratic surface takes out the warming toward the equator, itself a grain from east to west.
OPTIONS = "--var tos --sel nav_lat=-50:-22 --sel nav_lon=190:280 --detrend quadratic"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        arguments = ["anisotropy", str(FOLDER), *OPTIONS.split(), "-o", "grain.csv"]
        print("$ xhfdb", shlex.join(arguments), flush=True)
        subprocess.run([sys.executable, "-m", "xhfdb", *arguments], cwd=scratch, check=True)
        months = pd.read_csv(Path(scratch) / "grain.csv").fillna({"flags": "none"})

    print()
    for month in months.itertuples():
        print(
            f"{month.time_centered[:7]}: continuity reaches {month.ratio:.1f} times as far "
            f"({month.ratio_low:.1f} to {month.ratio_high:.1f}) along {month.azimuth:.0f}° "
            f"({month.azimuth_low:.0f}° to {month.azimuth_high:.0f}°) as across; "
            f"flags: {month.flags}"
        )
    grained = months[months.ratio_low > 1]
    print(f"\nThe 95% interval rules out isotropy in {len(grained)} of {len(months)} months.")
    if len(grained):
        low, high = grained.azimuth.min(), grained.azimuth.max()
        print(f"The grain runs {low:.0f}° to {high:.0f}° from north, where east is 90°.")


if __name__ == "__main__":
    main()
