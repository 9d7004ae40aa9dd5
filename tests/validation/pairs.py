"""Coverage, size and power of the calls on two fields, and of `mean_ci`.

Simulated pairs share a part, so that every ratio, coherence and skill is known. The real fields lie
in ``shared`` beside the checkout.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy.ndimage
import scipy.stats
import xarray as xr

import xhfdb
from tests.validation.pooling import SHARED, STACKS, open_stack
from tests.validation.reporting import Table, steps
from tests.validation.scenarios import matern
from xhfdb import models, psi, simulate
from xhfdb._api.pooling import conclude_tallies, tally_slices
from xhfdb._inference.pooled.tally import Tally

SHAPE = (64, 64)
SHARED_PART, GAIN = 0.8, 1.2
STEP = psi.semivariance(x=1)
CURVES = {"one step": STEP, "variogram": "variogram", "spectrum": "radial_spectrum"}


@cache
def relief():
    heights = xr.load_dataset(SHARED / "data/colorado_dem_latlon.nc").z.values[:384:6, :384:6]
    return (heights - heights.mean()) / heights.std()


def gaussian(size, rng, model=matern(0.5, 4)):  # noqa: B008
    return simulate.gaussian_field(SHAPE, model, size=size, rng=rng)


def skewed(size, rng):
    return simulate.transformed_field(SHAPE, matern(0.5, 3), strength=0.7, size=size, rng=rng)


def smooth(size, rng):
    return gaussian(size, rng, matern(1.5, 5))


def masked(size, rng):
    valid = simulate.coastline(SHAPE, 0.35, rng=1) & simulate.holes(SHAPE, 0.02, rng=2)
    return gaussian(size, rng, matern(1, 4)).where(valid)


def latlon(size, rng):
    model = models.Exponential(sill=1, length_scale=600)
    lat, lon = np.arange(10, 70, 1.25), np.arange(0, 96, 1.5)
    return simulate.latlon_field(lat, lon, model, size=size, rng=rng)


def scaled_by_relief(size, rng):
    slopes = np.hypot(*np.gradient(relief()))
    return gaussian(size, rng) * scipy.ndimage.gaussian_filter(slopes, 2)


FIELDS = {
    "Gaussian": gaussian,
    "skewed": skewed,
    "smooth": smooth,
    "masked": masked,
    "latitude/longitude": latlon,
    "scaled by relief": scaled_by_relief,
}


def draws(make, runs, seed, count):
    """Independent stacks, and then two that share a part."""
    rng = np.random.default_rng(seed)
    own = [make(runs, rng) for _ in range(count)]
    return *own, *(SHARED_PART**0.5 * own[0] + (1 - SHARED_PART) ** 0.5 * one for one in own[1:])


def percent(events):
    return f"{100 * float(np.mean(events)):.1f}"


def covers(result, truth, stem="ci"):
    """The percentage of intervals that cover; along a curve, the least and the most."""
    hit = (result[f"{stem}_low"] <= truth) & (truth <= result[f"{stem}_high"])
    rates = 100 * hit.mean("realization").values
    return f"{rates:.1f}" if rates.ndim == 0 else f"{rates.min():.1f}–{rates.max():.1f}"


def rejects(result):
    return percent(result.pvalue < 0.05)


def by_field(title, header, row, runs, seed):
    rows = [
        [name, *row(*draws(make, runs, seed + index, 3))]
        for index, (name, make) in enumerate(steps(FIELDS.items(), title))
    ]
    return Table(f"{title}; percent of {runs} runs", ["field", *header], rows)


def band_covers(result, truth):
    hit = (result.band_low <= truth) & (truth <= result.band_high)
    return percent(hit.all(hit.dims[1:]))


def comparisons(runs, seed):
    def row(one, two, _, first, second):
        for by in CURVES.values():
            result = xhfdb.compare(first, second, by)
            yield from (covers(result, 1), band_covers(result, 1), rejects(result))
        yield covers(xhfdb.compare(one, two, STEP, paired=False), 1)

    header = [f"{kind}: {what}" for kind in CURVES for what in ("covers", "band", "rejects")]
    header += ["one step, unpaired: covers"]
    return [by_field("compare, on equal processes", header, row, runs, seed)]


def flow(stream):
    """One without divergence, whose components are as dependent as they can be."""
    u, v = (stream.shift({dim: 1}) - stream.shift({dim: -1}) for dim in stream.dims[-2:])
    return u, -v


def coherences(runs, seed):
    def row(one, two, stream, first, second):
        result = xhfdb.coherence(GAIN * first, second)
        skill = 2 * GAIN * SHARED_PART - GAIN**2
        yield from (covers(result, SHARED_PART), covers(result, skill, "skill"))
        yield rejects(xhfdb.coherence(one, two))
        energy = xhfdb.kinetic_energy(*flow(stream))
        yield covers(energy, energy.estimate.mean("realization"))

    header = ["coherence covers", "skill covers", "unrelated: rejects", "kinetic energy covers"]
    return [by_field("coherence and kinetic_energy", header, row, runs, seed)]


def pools(runs, seed, slices=10):
    """Each run pools slices that are drawn at random from as many as there are runs."""
    chosen = np.random.default_rng(seed).integers(runs, size=(2, runs, slices))

    def row(one, two, stream, first, second):
        def pooled(call, fields, sets=chosen[:1], **options):
            stacks = [own.rename(realization="slice").drop_vars("slice") for own in fields]
            found = pool_sets(partial(call, **options), stacks, sets).rename(run="realization")
            whole = call(*stacks, over="slice", **options)
            return covers(found, whole.estimate), found

        coarse = second.isel({dim: slice(None, None, 2) for dim in second.dims[1:]})
        for fields, sets, paired in (
            ((first, second), chosen[:1], None),
            ((one, two), chosen, False),
        ):
            covered, found = pooled(xhfdb.compare, fields, sets, paired=paired)
            yield from (covered, rejects(found))
        yield pooled(xhfdb.compare, (first, coarse), chosen[[0, 0]])[0]
        yield pooled(xhfdb.coherence, (first, second))[0]
        yield pooled(xhfdb.kinetic_energy, flow(stream))[0]

    header = ["paired: covers", "rejects", "unpaired: covers", "rejects", "two grids: covers"]
    header += ["coherence covers", "kinetic energy covers"]
    return [by_field(f"Spectra of {slices} pooled slices", header, row, runs, seed)]


def pearson_rejects(one, two):
    count = (one.notnull() & two.notnull()).sum(one.dims[1:])
    correlation = xr.corr(one, two, one.dims[1:])
    ratio = abs(correlation) * np.sqrt((count - 2) / (1 - correlation**2))
    return percent(2 * scipy.stats.t.sf(ratio, count - 2) < 0.05)


def maps(runs, seed):
    def row(one, two, other, first, second):
        yield covers(xhfdb.cross_correlation(first, second), SHARED_PART)
        yield covers(xhfdb.cross_correlation(one + two, one + other), 0.5)
        yield from (rejects(xhfdb.cross_correlation(one, two)), pearson_rejects(one, two))
        mean = xhfdb.mean_ci(one)
        yield covers(mean, mean.estimate.mean())
        yield rejects(xhfdb.mean_ci(one - two))
        yield f"{float((mean.standard_error**2).mean() / mean.estimate.var()):.2f}"

    header = ["correlation of 0.8 covers", "of 0.5", "unrelated: rejects", "Pearson's test rejects"]
    header += ["mean covers", "no bias: rejects", "variance of the mean over the true one"]
    return [by_field("cross_correlation and mean_ci", header, row, runs, seed)]


def faint_pattern(runs, seed):
    rng = np.random.default_rng(seed)
    pattern = gaussian(runs, rng, matern(1.5, 15))
    rows = [
        [strength, covers(xhfdb.mean_ci(strength * pattern + rng.normal(size=pattern.shape)), 0)]
        for strength in (0.05, 0.2, 1)
    ]
    title = f"mean_ci on a domain-wide pattern under unit noise; percent of {runs} runs"
    return [Table(title, ["the pattern's standard deviation", "covers"], rows)]


def random_sets(count, size, runs, seed):
    """(2, runs, size) indices of slices; no slice is in both sets of a run."""
    rng = np.random.default_rng(seed)
    chosen = np.array([rng.choice(count, 2 * size, replace=False) for _ in range(runs)])
    return np.moveaxis(chosen.reshape(runs, 2, size), 1, 0)


def single_pairs(stack, runs, seed):
    """Distinct pairs in a random order; all of them, if there are no more than the runs."""
    rng = np.random.default_rng(seed)
    pairs = rng.permuted(rng.permutation(np.transpose(np.triu_indices(len(stack), 1))), axis=1)
    stack = stack.drop_vars(stack.slice.coords, errors="ignore")
    return [stack.isel(slice=own) for own in pairs[:runs].T]


def pool_sets(call, stacks, sets):
    """A call on many sets of slices, for the cost of analysing each slice once.

    ``sets`` has (runs, size) indices for each field, or just one such if their cells are paired.
    """
    stacks = [own.drop_vars(own.slice.coords, errors="ignore") for own in stacks]
    sides = tally_slices(partial(call, *(own.expand_dims("one") for own in stacks)), "one")
    pools = np.full(sets.shape[:2], None)
    for side, run in np.ndindex(pools.shape):
        pool = Tally.join([sides[side][index] for index in sets[side, run]])
        pools[side, run] = replace(pool, positions=np.arange(len(pool.positions)))
    templates = (own[:1].expand_dims(run=pools.shape[1]) for own in stacks)
    return conclude_tallies(partial(call, *templates), "slice", pools)


REPLICATES = dict(list(STACKS.items())[:4])
REPLICATES |= {
    f"{name}, {variable}": (STACKS[name][0], variable)
    for name, variables in {
        "ensemble gusts": ("gust_60h", "gust_66h"),
        "reanalysis members": ("t500", "z850", "z500"),
    }.items()
    for variable in variables
}


def real_table(title, stacks, compare):
    rows = []
    for name in steps(stacks, title):
        stack = open_stack(*stacks[name])
        rows.append([name, *(rejects(compare(stack, by)) for by in CURVES.values())])
    return [Table(title, ["stack", *CURVES], rows)]


def real_pairs(runs, seed):
    def compare(stack, by):
        return xhfdb.compare(*single_pairs(stack, runs, seed), by)

    return real_table(
        f"Percent of up to {runs} pairs of replicates told apart", REPLICATES, compare
    )


def real_sets(runs, seed):
    def compare(stack, by):
        call = partial(xhfdb.compare, by=by, paired=False)
        return pool_sets(call, [stack, stack], random_sets(len(stack), 10, runs, seed))

    return real_table(f"Percent of {runs} pairs of ten slices told apart", STACKS, compare)


def real_power(runs, seed):
    years = open_stack(*STACKS["yearly temperature"])
    first, second = single_pairs(years, runs, seed)
    rows = [
        [f"{gain}% more variance, percent told apart"]
        + [
            rejects(xhfdb.compare(first * (1 + gain / 100) ** 0.5, second, by))
            for by in CURVES.values()
        ]
        for gain in (21,)
    ]
    whole = xr.load_dataset(SHARED / STACKS["yearly temperature"][0]).air_temperature
    periods = partial(xhfdb.compare, whole[-30:], whole[:30], paired=False, over="time")
    pvalues = (f"{float(periods(by=by).pvalue):.1g}" for by in CURVES.values())
    rows.append(["last against first 30 years, p-value", *pvalues])
    return [Table("Yearly temperature", ["comparison", *CURVES], rows)]


def blurs(runs, seed):
    sources = {
        "elevation": ("data/colorado_dem_latlon.nc", "z"),
        "regional temperature": ("data/eur11_tas_rotated_pole.nc", "tas"),
        "brightness temperature": ("data/msg_brightness_stereographic.nc", "data"),
        "hourly rain": ("stacks/pair_icp_wrf_stage2.nc", "observed"),
        "ocean current": ("stacks/pair_altimetry_uv.nc", "u"),
    }
    rows, widths = [], (1, 2, 4)
    for name, (path, variable) in steps(sources.items(), "blurs"):
        field = xr.DataArray(
            xr.load_dataset(SHARED / path)[variable].squeeze().values, dims=("y", "x")
        )
        rows.append([name])
        for width in widths:
            blurred = field.copy(data=scipy.ndimage.gaussian_filter(field.values, width))
            found = xhfdb.compare(blurred, field).resolution
            rows[-1].append(f"{float(found) * np.log(2) ** 0.5 / (2 * np.pi * width):.2f}")
    header = ["field", *(f"σ = {width}" for width in widths)]
    return [Table("Resolution of a Gaussian blur, over 2πσ/√(ln 2)", header, rows)]


def resolutions(runs, seed):
    def blurred(field, width):
        def blur(values):
            return scipy.ndimage.gaussian_filter(values, width, axes=(1, 2))

        valid = field.notnull()
        weights = valid.copy(data=blur(1.0 * valid.values)).where(valid)
        return field.copy(data=blur(field.fillna(0).values)) / weights

    def row(one, two, _, first, second):
        for width in (0.7, 1.5):
            for field, reference in ((first, second), (one, two)):
                call = partial(xhfdb.compare, blurred(field, width), reference)
                yield covers(call(), call(over="realization").resolution, "resolution")

    header = [f"σ = {width}, {how}" for width in (0.7, 1.5) for how in ("related", "unrelated")]
    return [by_field("The interval of resolution, under a blur", header, row, runs, seed)]


STUDIES = {
    "comparisons": comparisons,
    "coherences": coherences,
    "pools": pools,
    "maps": maps,
    "faint-pattern": faint_pattern,
    "real-pairs": real_pairs,
    "real-sets": real_sets,
    "real-power": real_power,
    "blurs": blurs,
    "resolutions": resolutions,
}
RUNS = 1000
