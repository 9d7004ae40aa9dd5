"""The cost of a call on two fields, as a multiple of that of the call on one."""

from functools import partial

import numpy as np

import xhfdb
from tests.benchmarks.speed import ONE_LAG, time_ratio
from tests.validation.reporting import Table
from xhfdb import simulate

ONE_FIELD = {
    "spectrum": ("radial_spectrum", xhfdb.radial_spectrum),
    "variogram": ("variogram", xhfdb.variogram),
    "one lag": (ONE_LAG, partial(xhfdb.hfdb_ci, psi=ONE_LAG)),
}
TWO_FIELDS = (xhfdb.compare, xhfdb.coherence, xhfdb.kinetic_energy)


def globe(fields):
    rows, columns = fields.shape[-2:]
    lat, lon = np.linspace(-89, 89, rows), np.arange(columns) * 360 / columns
    return fields.rename(y="lat", x="lon").assign_coords(lat=lat, lon=lon)


def costs(repeats, seed):
    stack = simulate.gamma_field((64, 64), size=100, rng=seed)
    cases = {
        "512 × 512": (simulate.gamma_field((512, 512), size=2, rng=seed), ONE_FIELD),
        "2048 × 2048": (simulate.gamma_field((2048, 2048), size=2, rng=seed), ONE_FIELD),
        "100 of 64 × 64": ((stack, stack.copy(data=stack.values[::-1])), ONE_FIELD),
        "360 × 720": (
            globe(simulate.gamma_field((360, 720), size=2, rng=seed)),
            {"zonal spectrum": ("zonal_spectrum", xhfdb.zonal_spectrum)},
        ),
    }
    rows = []
    for grid, ((one, two), curves) in cases.items():
        for name, (by, call) in curves.items():
            alone = partial(call, one, progress=False)
            works = (partial(own, one + two, two, by, progress=False) for own in TWO_FIELDS)
            rows.append([grid, name, *(f"{time_ratio(own, alone, repeats):.1f}" for own in works)])
    header = ["cells", "by", *(call.__name__ for call in TWO_FIELDS)]
    return [Table("Time over that of the one-field call", header, rows)]


STUDIES = {"costs": costs}
RUNS = 3
