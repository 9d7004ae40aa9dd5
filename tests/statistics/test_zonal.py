"""The zonal spectrum, against literal transforms and known spectra."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.validation import zonal
from xhfdb import Status, coherence, compare, simulate, zonal_spectrum
from xhfdb.errors import GridError, OptionError

LAT, LON = np.arange(-75.0, 76, 5), np.arange(0.0, 360, 7.5)


def globe(size=None, lon=LON):
    return simulate.latlon_field(LAT, lon, zonal.MODELS["rough"], size=size, rng=0)


def row_variance(da):
    """The variance along the rows, averaged by valid area."""
    lat = next(da[name].values for name in da.coords if "lat" in str(name)).astype(float)
    values = da.values.astype(float)
    area = np.cos(np.radians(lat)) * np.abs(np.gradient(lat)) * np.isfinite(values).sum(axis=1)
    rows = np.isfinite(values).sum(axis=1) > 1
    return np.average(np.nanvar(values[rows], axis=1), weights=area[rows])


@pytest.mark.parametrize("columns", [48, 45])
def test_complete_rows_give_their_literal_transform(columns):
    da = globe(lon=np.arange(columns) * 360 / columns)
    k = np.arange(1, columns // 2 + 1)
    sums = da.values @ np.exp(-1j * np.outer(np.radians(da.lon), k))
    power = np.abs(sums / columns) ** 2 * np.where(2 * k == columns, 1, 2)
    expected = np.average(power, axis=0, weights=np.cos(np.radians(LAT)))
    result = zonal_spectrum(da)
    np.testing.assert_array_equal(result.zonal_wavenumber, k)
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-10)
    assert ((result.band_low > 0) & (result.band_low <= result.ci_low)).all()


@given(st.integers(0, 47), st.booleans())
def test_the_seam_the_storage_and_a_zonal_mean_change_nothing(shift, gaps):
    da = globe()
    da = da.where(simulate.coastline(da.shape, fraction=0.3, rng=1).values) if gaps else da
    other = (da.roll(lon=shift) + 30 * np.cos(da.lat))[::-1].T
    for name in ("estimate", "ci_high"):
        np.testing.assert_allclose(zonal_spectrum(other)[name], zonal_spectrum(da)[name], rtol=1e-6)


def test_a_repeated_last_column_is_dropped():
    da = globe()
    closed = xr.concat([da, da[:, :1].assign_coords(lon=[360.0])], "lon")
    np.testing.assert_allclose(zonal_spectrum(closed).estimate, zonal_spectrum(da).estimate)


@pytest.mark.parametrize("bins", [*range(1, 25), [1, 2.5, 7, 100]])
def test_bins_hold_the_sums_of_their_wavenumbers(bins):
    da = globe()
    each, binned = zonal_spectrum(da).estimate, zonal_spectrum(da, bins)
    ends = zip(binned.zonal_wavenumber_low, binned.zonal_wavenumber_high, strict=True)
    np.testing.assert_allclose(binned.estimate, [each.loc[int(a) : int(b)].sum() for a, b in ends])
    assert binned.estimate.size == (bins if isinstance(bins, int) else 3)
    assert binned.estimate.sum() == pytest.approx(row_variance(da))


def test_pools_chunks_and_belts_of_latitude():
    stack = globe(6)
    pooled = zonal_spectrum(stack.chunk(realization=2, lon=20), over="realization").compute()
    np.testing.assert_allclose(pooled.estimate, zonal_spectrum(stack).estimate.mean("realization"))
    belts = zonal_spectrum(stack[0].hfdb.tiles((10, 48)))
    np.testing.assert_allclose(belts.estimate[2, 0], zonal_spectrum(stack[0, 20:30]).estimate)


@pytest.mark.parametrize("mask", zonal.MASKS)
def test_gaps_leave_a_steep_spectrum_unbiased_and_covered(mask):
    result, truth = zonal.outcomes(zonal.MODELS["smooth"], mask, 60, np.random.default_rng(1))
    ratio = (result.estimate.mean("realization") / truth).loc[8:]
    assert abs(ratio.mean() - 1) < 0.02
    assert 0.9 < ((result.ci_low < truth) & (truth < result.ci_high)).loc[:, 8:].mean() < 0.97


def test_one_globes_band_and_tests_keep_their_level():
    result, truth = zonal.outcomes(zonal.MODELS["rough"], "none", 100, np.random.default_rng(2))
    missed = ((truth < result.band_low) | (result.band_high < truth)).any("zonal_wavenumber")
    assert scipy.stats.binomtest(int(missed.sum()), 100, 0.05, "greater").pvalue > 0.005
    fields = globe(600).drop_vars("realization")
    for call in (compare, coherence):
        rejected = int((call(fields[:300], fields[300:], "zonal_spectrum").pvalue < 0.05).sum())
        assert 0 < rejected <= scipy.stats.binom.ppf(0.99, 300, 0.05)


def test_skewed_globes_of_one_process_are_seldom_told_apart():
    rough = zonal.MODELS["rough"]
    fields = zonal.globes(rough, 0.7, 300, np.random.default_rng(0)).drop_vars("realization")
    ratio = compare(fields[:150], fields[150:], "zonal_spectrum")
    # Without the variance that the rows cannot show, the test rejects 33% and 85% are covered.
    assert (ratio.pvalue < 0.05).mean() < 0.17
    assert ((ratio.ci_low <= 1) & (ratio.ci_high >= 1)).mean() > 0.89


def test_waves_longer_than_the_only_basin_are_flagged():
    status = zonal_spectrum(globe().where(lambda da: da.lon < 90)).status
    assert status[0] & Status.LONG_RANGE
    assert status[-1] == 0


@pytest.mark.parametrize(
    ("file", "variable"),
    [
        ("ncep_uwnd_global", "uwnd"),
        ("mpiesm_tas_gaussian", "tas"),
        ("str_sst_cyclic", "sst"),
        ("oisst_packed_landmask", "sst"),
        ("sst_anomaly_uneven_lat", "SST"),
        ("ostia_tropical_strip", "surface_temperature"),
    ],
)
def test_parseval_s_identity_holds_on_real_globes(real_data, file, variable):
    dataset = xr.load_dataset(real_data / f"{file}.nc", decode_times=False)
    da = dataset.set_coords({"lat", "lon"} & {*dataset.data_vars})[variable]
    da = da[(0,) * (da.ndim - 2)]
    result = zonal_spectrum(da)
    assert result.estimate.sum() == pytest.approx(row_variance(da[:, : result.columns]), rel=1e-5)


def test_it_has_a_summary_and_a_figure():
    result = zonal_spectrum(globe(4).assign_attrs(units="K"), 8, over="realization")
    assert "wavenumber 1: " in result.hfdb.summary()
    assert result.hfdb.plot().get_xlabel() == "zonal wavenumber"


def test_a_region_is_pointed_to_the_radial_spectrum():
    with pytest.raises(GridError, match="radial_spectrum"):
        zonal_spectrum(globe()[:, :30])


@pytest.mark.parametrize("bins", [25, [3, 2], [1.1, 1.5, 4], "many"])
def test_bins_without_a_wavenumber_are_refused(bins):
    with pytest.raises(OptionError, match="bins="):
        zonal_spectrum(globe(), bins)
