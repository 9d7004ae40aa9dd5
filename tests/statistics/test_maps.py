"""mean_ci and cross_correlation, against xarray, closed forms and Dutilleul's formula."""

import numpy as np
import pytest
import scipy.spatial
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xhfdb
from tests.grids import latlon, only_lonlat, projected
from xhfdb import Status, models, simulate

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::xhfdb.errors.StatusWarning"),
]
RUN = "realization"
MODEL = models.Exponential(sill=1, length_scale=3)
ONES, TWOS = (simulate.gaussian_field((40, 48), MODEL, size=400, rng=seed) for seed in (0, 1))
ONE, TWO = ONES[0], 0.5 * ONES[0] + TWOS[0]


def is_near_five_percent(events):
    return scipy.stats.binomtest(int(events.sum()), events.size, 0.05).pvalue > 0.005


@pytest.mark.parametrize("lag", [(0, 0), (3, -2), (-3, 2)])
def test_the_correlation_is_xarrays(lag):
    valid = simulate.holes(ONE, 0.2, rng=0)
    one, two = (ONE + 1e6).where(valid), TWO.where(valid)
    expected = xr.corr(one, two.shift(x=-lag[0], y=-lag[1]))
    result = xhfdb.cross_correlation(one, two, [lag, (7, 7)])
    assert result.estimate[0] == pytest.approx(float(expected), rel=1e-8)


def test_pooled_slices_are_each_centred():
    one, two = ONES[:5] + ONES[RUN][:5], ONES[:5] + TWOS[:5]
    expected = xr.corr(*(own - own.mean(["y", "x"]) for own in (one, two)))
    assert xhfdb.cross_correlation(one, two, over=RUN).estimate == pytest.approx(float(expected))


def dutilleul(one, two):
    """The effective sample size, with covariances by classes of distance."""
    cells = np.indices(one.shape).reshape(2, -1).T
    classes = np.round(scipy.spatial.distance.cdist(cells, cells) / 1.5 + 0.2).astype(int)
    centring = np.eye(len(cells)) - 1 / len(cells)
    matrices = []
    for field in (one, two):
        centred = field.ravel() - field.mean()
        sums = np.bincount(classes.ravel(), np.outer(centred, centred).ravel())
        matrices.append(centring @ (sums / np.bincount(classes.ravel()))[classes])
    return 1 + np.trace(matrices[0]) * np.trace(matrices[1]) / np.sum(matrices[0] * matrices[1].T)


def test_the_effective_size_is_near_dutilleuls():
    ones, twos = ONES[:20, :24, :24], TWOS[:20, :24, :24]
    literal = [dutilleul(one, two) for one, two in zip(ones.values, twos.values, strict=True)]
    ratios = xhfdb.cross_correlation(ones, twos).n_effective / literal
    assert ratios.median() == pytest.approx(1, abs=0.15)
    assert abs(np.log(ratios)).max() < np.log(2)


def test_on_independent_cells_both_are_the_textbooks():
    one, two = (
        ONES[:40].copy(data=own) for own in np.random.default_rng(0).normal(size=(2, 40, 40, 48))
    )
    assert xhfdb.cross_correlation(one, two).n_effective.median() == pytest.approx(1920, rel=0.1)
    assert xhfdb.mean_ci(one).n_effective.median() == pytest.approx(1920, rel=0.2)


def test_unrelated_maps_are_rejected_at_the_level():
    result = xhfdb.cross_correlation(ONES, TWOS)
    assert is_near_five_percent(result.pvalue < 0.05)
    np.testing.assert_array_equal(result.pvalue < 0.05, result.ci_low * result.ci_high > 0)


def test_a_strong_correlation_is_covered_at_the_level():
    result = xhfdb.cross_correlation(ONES, 0.8 * ONES + 0.6 * TWOS)
    assert is_near_five_percent((result.ci_low > 0.8) | (result.ci_high < 0.8))


def test_a_correlation_of_skewed_fields_is_not_understated():
    model = models.Exponential(sill=1, length_scale=3)
    shared, one, two = (
        simulate.transformed_field((64, 64), model, strength=0.7, size=1200, rng=seed)
        for seed in range(3)
    )
    result = xhfdb.cross_correlation(shared + one, shared + two)
    assert (result.ci_high < 0.5).mean() < 0.05
    mirrored = xhfdb.cross_correlation((shared + one)[:5], -(shared + two)[:5])
    np.testing.assert_allclose(mirrored.ci_low, -result.ci_high[:5])


def test_the_variance_of_the_mean_is_not_understated():
    lags = np.meshgrid(np.arange(-39, 40), np.arange(-47, 48), indexing="ij")
    pairs = (40 - abs(lags[0])) * (48 - abs(lags[1]))
    truth = (pairs * np.exp(-np.hypot(*lags) / 3)).sum() / 1920**2
    result = xhfdb.mean_ci(ONES)
    assert 1 < (result.standard_error**2).mean() / truth < 1.6
    assert is_near_five_percent(result.pvalue < 0.05)
    np.testing.assert_array_equal(result.pvalue < 0.05, result.ci_low * result.ci_high > 0)


@given(st.floats(-1e6, 1e6), st.sampled_from([-1e-20, -3.0, 1e20]))
def test_both_follow_a_change_of_units(offset, factor):
    changed = factor * (ONE + offset)
    plain, moved = xhfdb.mean_ci(ONE), xhfdb.mean_ci(changed)
    limits = sorted(np.array([moved.ci_low, moved.ci_high]) / factor - offset)
    np.testing.assert_allclose(limits, [plain.ci_low, plain.ci_high], atol=1e-6)
    plain, moved = (xhfdb.cross_correlation(own, TWO) for own in (ONE, changed))
    assert moved.pvalue == pytest.approx(float(plain.pvalue), rel=1e-4)


def test_the_mean_is_xarrays_weighted_one():
    grid = latlon(np.linspace(90, -90, 40), np.arange(0, 360, 7.5))
    stack = xr.concat([grid.copy(data=own) + grid.lat**2 / 1e3 for own in ONES[:4].values], "time")
    stack = stack.where(stack < 6).where(np.arange(4)[:, None, None] != 2, 3.0)
    weighted = stack.weighted(np.cos(np.radians(stack.lat)))
    result = xhfdb.mean_ci(stack)
    np.testing.assert_allclose(result.estimate[[0, 1, 3]], weighted.mean(["lat", "lon"])[[0, 1, 3]])
    assert result.status[2] == Status.CONSTANT
    assert xhfdb.mean_ci(stack, over="time").estimate == pytest.approx(float(weighted.mean()))
    assert xhfdb.mean_ci(stack[0], spacing=1).estimate == pytest.approx(float(stack[0].mean()))


def test_uneven_latitudes_weigh_by_their_steps():
    field = latlon(np.geomspace(5, 80, 30), np.arange(20.0))
    areas = np.cos(np.radians(field.lat)) * np.gradient(field.lat)
    assert xhfdb.mean_ci(field).estimate == pytest.approx(float(field.weighted(areas).mean()))


@pytest.mark.parametrize("described", [lambda raster: raster, only_lonlat])
def test_a_polar_map_weighs_by_its_scale(described):
    pyproj = pytest.importorskip("pyproj")
    raster = projected("EPSG:3413", -45, 70, 250_000, shape=(30, 34))
    projection = pyproj.Proj("EPSG:3413")
    lon, lat = projection(*np.meshgrid(raster.x, raster.y), inverse=True)
    expected = np.average(lat, weights=1 / projection.get_factors(lon, lat).areal_scale)
    assert abs(expected - lat.mean()) > 1
    assert xhfdb.mean_ci(described(raster.copy(data=lat))).estimate == pytest.approx(
        expected, abs=0.1
    )


def test_tiles_that_are_too_distorted_for_distances_still_have_a_mean():
    raster = only_lonlat(projected("EPSG:3413", -45, 60, 400_000, shape=(24, 48)))
    tiled = xhfdb.mean_ci(raster.hfdb.tiles(24))
    window = raster.isel({raster.dims[1]: slice(24, None)})
    assert tiled.estimate[0, 1] == pytest.approx(float(xhfdb.mean_ci(window).estimate))


def test_a_skewed_field_has_a_longer_upper_arm_and_a_smooth_one_is_flagged():
    result = xhfdb.mean_ci(np.exp(2 * ONES[:20]))
    assert ((result.ci_high - result.estimate) > (result.estimate - result.ci_low)).all()
    assert xhfdb.mean_ci(ONE + ONE.x + ONE.y).status == Status.LONG_RANGE
    assert xhfdb.mean_ci(ONE.where((ONE.x < 3) & (ONE.y < 3))).status == Status.TOO_SPARSE
