"""compare, coherence and kinetic_energy, against the one-field calls and closed forms."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhfdb
from xhfdb import Status, models, psi, simulate
from xhfdb._statistics.comparison.resolution import resolution_columns

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::xhfdb.errors.StatusWarning"),
]
RUN, STEP = "realization", psi.semivariance(x=1)
MODEL = models.Exponential(sill=1, length_scale=4)
STACK = simulate.gaussian_field((48, 48), MODEL, size=12, rng=0)
ONE, TWO = (
    STACK[0].drop_vars(RUN),
    (0.6 * STACK[0] + 0.8 * STACK[1]).drop_vars(RUN, errors="ignore"),
)
ONE_FIELD = {
    "radial_spectrum": xhfdb.radial_spectrum,
    "zonal_spectrum": xhfdb.zonal_spectrum,
    "variogram": xhfdb.variogram,
}


def belt(field):
    return field.assign_coords(
        y=("y", np.linspace(-30, 30, field.sizes["y"]), {"units": "degrees_north"}),
        x=("x", np.arange(field.sizes["x"]) * 360 / field.sizes["x"], {"units": "degrees_east"}),
    )


def suited(by, *fields):
    return [belt(own) if by == "zonal_spectrum" else own for own in fields]


def blurred(field, width):
    return field.copy(data=scipy.ndimage.gaussian_filter(field.values, width, axes=(-2, -1)))


@pytest.mark.parametrize("by", ONE_FIELD)
@pytest.mark.parametrize("paired", [True, False])
def test_the_ratio_is_that_of_the_one_field_calls(by, paired):
    one, two = suited(by, ONE, TWO)
    result = xhfdb.compare(one, two, by, paired)
    # Paired spectra share their choice of prewhitening, which each alone would make otherwise.
    tolerance = 0.05 if paired and by == "radial_spectrum" else 1e-9
    np.testing.assert_allclose(result.field_estimate, ONE_FIELD[by](one).estimate, rtol=tolerance)
    np.testing.assert_allclose(result.estimate, result.field_estimate / result.reference_estimate)
    assert (result.band_low <= result.ci_low).all() & (result.ci_low < result.estimate).all()
    swapped = xhfdb.compare(two, one, by, paired)
    np.testing.assert_allclose(swapped.ci_low, 1 / result.ci_high, rtol=1e-5)
    assert swapped.pvalue == pytest.approx(float(result.pvalue), rel=1e-4)


@pytest.mark.parametrize("by", [*ONE_FIELD, STEP])
@pytest.mark.parametrize("over", [None, RUN])
def test_identical_fields_have_a_ratio_and_a_coherence_of_one(by, over):
    (field,) = suited(by, STACK[:3].where(simulate.coastline(STACK, 0.1, rng=0)))
    ratio, agreement = (
        call(field, field, by, over=over) for call in (xhfdb.compare, xhfdb.coherence)
    )
    for found in (
        ratio.estimate,
        ratio.band_low,
        ratio.pvalue,
        agreement.estimate,
        agreement.skill,
    ):
        np.testing.assert_allclose(found, 1, rtol=1e-6)


@settings(max_examples=6)
@given(st.floats(-12, 12), st.sampled_from(["radial_spectrum", "variogram"]))
def test_a_factor_scales_the_ratio_and_leaves_the_coherence(exponent, by):
    factor = 10.0**exponent
    for call, gain in ((xhfdb.compare, factor**2), (xhfdb.coherence, 1)):
        plain, scaled = (call(own * ONE, TWO, by, bins=2) for own in (1, factor))
        np.testing.assert_allclose(scaled.estimate, gain * plain.estimate, rtol=1e-6)
        np.testing.assert_allclose(scaled.ci_low, gain * plain.ci_low, rtol=0.03)


def test_the_test_sees_a_lean_that_no_bin_shows():
    gains = xr.DataArray(np.linspace(1, 1.2, 41), dims="gain")
    natural = xhfdb.compare(ONE, TWO, bins=6).estimate
    level = float(np.exp(-np.log(natural).mean() / 2))
    result = xhfdb.compare(level * gains * ONE, TWO, bins=6)
    inside = (result.band_low < 1).all("wavenumber")
    assert (np.diff(result.pvalue[10:]) <= 0).all()
    assert (inside & (result.pvalue < 0.05)).any()
    assert (result.pvalue[~inside] < 0.15).all()
    first = result.isel(gain=int((result.pvalue < 0.05).argmax("gain")))
    assert "together they lean to one side" in first.hfdb.summary()


def test_shared_geography_cancels():
    mountains = 6 * blurred(STACK[5], 1).drop_vars(RUN)
    one, two = mountains + 0.1 * STACK[0], mountains + 0.1 * STACK[1]
    paired, apart = (xhfdb.compare(1.05 * one, two, STEP, own) for own in (True, False))
    assert paired.standard_error < apart.standard_error / 5
    assert paired.ci_low < 1.05**2 < paired.ci_high
    assert paired.pvalue < 0.001 < 0.05 < apart.pvalue


def test_a_shared_slope_does_not_widen_a_variograms_ratio():
    ones, twos = (simulate.gaussian_field((40, 40), MODEL, size=100, rng=k) for k in range(2))
    slope = 0.5 * ones.y + 4 * np.sin(ones.x / 5)
    result = xhfdb.compare(ones + slope, twos + slope, "variogram", bins=3)
    assert (result.standard_error.median(RUN) < 1.5 * result.estimate.std(RUN)).all()
    assert (result.pvalue < 0.05).mean() < 0.1


@pytest.mark.parametrize(("shape", "patches"), [((64, 64), 1), ((600, 1100), 3)])
def test_the_error_of_a_log_ratio_is_the_closed_form_on_white_noise(shape, patches):
    noise = np.random.default_rng(patches).standard_normal((2, 24 // patches**2, *shape))
    one, two = (xr.DataArray(own, dims=(RUN, "y", "x")) for own in noise)
    result = xhfdb.compare(one, 0.6 * one + 0.8 * two, STEP)
    # Neighbouring differences correlate at −1/2, so a semivariance varies by 3/n.
    expected = 2 * 3 * (1 - 0.6**2) / np.prod(shape)
    assert (result.standard_error**2).mean() == pytest.approx(expected, rel=0.12)


def test_intervals_cover_at_their_level():
    common, one, two = (simulate.gaussian_field((40, 40), MODEL, size=300, rng=k) for k in range(3))
    first, second = 1.2 * (0.8 * common + 0.6 * one), 0.8 * common + 0.6 * two
    ratio, agreement = xhfdb.compare(first, second, STEP), xhfdb.coherence(first, second, STEP)
    energy = xhfdb.kinetic_energy(first, second, STEP)
    for low, truth, high in (
        (ratio.ci_low, 1.44, ratio.ci_high),
        (agreement.ci_low, 0.64, agreement.ci_high),
        (agreement.skill_low, 2 * 1.2 * 0.64 - 1.44, agreement.skill_high),
        (energy.ci_low, 1.22 * (1 - np.exp(-1 / 4)), energy.ci_high),
    ):
        assert (
            scipy.stats.binomtest(int(((low < truth) & (truth < high)).sum()), 300, 0.95).pvalue
            > 0.005
        )


def test_a_weight_that_may_be_negative_gives_a_difference():
    weights = psi.covariance(x=[1, 30])
    result = xhfdb.compare(ONE, TWO, weights)
    expected = xhfdb.spectral_mean(ONE, weights) - xhfdb.spectral_mean(TWO, weights)
    np.testing.assert_allclose(result.estimate, expected)
    assert result.comparison == "difference"
    assert "differences, and not ratios" in result.hfdb.summary()
    assert xhfdb.compare(ONE, TWO, psi.variance() - psi.covariance(x=1)).comparison == "ratio"


def test_a_stack_takes_a_variance_beside_a_semivariance():
    weights = [STEP, psi.variance()]
    expected = xhfdb.spectral_mean(STACK[:2], weights) / xhfdb.spectral_mean(TWO, weights)
    np.testing.assert_allclose(xhfdb.compare(STACK[:2], TWO, weights).estimate, expected)


def test_two_periods_agree_with_welchs_test_on_their_slices():
    early, late = STACK[:6], 1.04 * STACK[6:]
    logs = (np.log(xhfdb.spectral_mean(own, STEP)) for own in (late, early))
    expected = scipy.stats.ttest_ind(*logs, equal_var=False)
    result = xhfdb.compare(late, early, STEP, paired=False, over=RUN)
    assert np.log(result.estimate) / (result.standard_error / result.estimate) == pytest.approx(
        expected.statistic, rel=0.25
    )
    assert (result.n_slices, result.reference_n_slices) == (6, 6)


def test_a_dry_day_in_one_field_counts_as_zero():
    wet, patchy = STACK[:4], STACK[:4].where(STACK[RUN][:4] != 1, 0)
    each = xhfdb.spectral_mean(wet, STEP)
    kept = float(each[[0, 2, 3]].sum() / each.sum())
    assert xhfdb.compare(patchy, wet, STEP, over=RUN).estimate == pytest.approx(kept)
    result = xhfdb.coherence(patchy, wet, STEP, over=RUN)
    assert (result.estimate, result.skill) == pytest.approx((kept**0.5, kept))
    assert xhfdb.compare(patchy, wet, STEP).status[1] == Status.CONSTANT


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("threshold", [0.5, 0.25])
def test_the_resolution_of_a_blur_is_known(width, threshold):
    field = simulate.gaussian_field((160, 160), MODEL, rng=1)
    result = xhfdb.compare(blurred(field, width), field, threshold=threshold)
    truth = 2 * np.pi * width / np.sqrt(-np.log(threshold))
    assert result.resolution == pytest.approx(truth, rel=0.03)
    assert (
        0.9 * truth
        < result.resolution_low
        < result.resolution
        < result.resolution_high
        < 1.1 * truth
    )
    # The error is the field times 1 − H, where H is the root of the ratio.
    skill = xhfdb.coherence(blurred(field, width), field, threshold=threshold)
    truth = 2 * np.pi * width / np.sqrt(-2 * np.log(1 - np.sqrt(1 - threshold)))
    assert skill.resolution == pytest.approx(truth, rel=0.05)


def test_a_ratio_that_does_not_cross_says_so():
    never, always = (xhfdb.compare(gain * ONE, ONE) for gain in (0.9, 0.1))
    assert np.isnan([never.resolution, always.resolution]).all()
    assert (never.resolution_low, always.resolution_high) == (0, np.inf)
    assert never.resolution_high < 3 < 6 < always.resolution_low
    assert "never falls to 0.5" in never.hfdb.summary()
    assert "under 0.5 already at the longest waves" in always.hfdb.summary()
    assert "allows a crossing" not in never.hfdb.summary() + always.hfdb.summary()


@pytest.mark.parametrize(("extreme", "ratio"), [(np.min, 0.505), (np.max, 0.495)])
def test_a_ratio_that_nearly_crosses_says_that_it_may(extreme, ratio):
    field = blurred(TWO, 0.5)
    edges = {"bins": [0.1, 0.2, 0.3, 0.4]}
    gain = np.sqrt(ratio / extreme(xhfdb.compare(field, ONE, **edges).estimate.values))
    result = xhfdb.compare(gain * field, ONE, **edges)
    assert np.isnan(result.resolution)
    assert "but its interval allows a crossing at" in result.hfdb.summary()


@pytest.mark.parametrize("order", [2, 8])
def test_the_interval_of_a_resolution_allows_for_the_shape_of_a_blur(order):
    fields = simulate.gaussian_field((160, 160), MODEL, size=6, rng=2)
    wavenumbers = np.hypot(*np.meshgrid(*[np.fft.fftfreq(160)] * 2))
    for wavelength in (4, 5.5):
        gain = (1 + (wavenumbers * wavelength) ** order) ** -0.5
        filtered = fields.copy(data=np.fft.ifft2(gain * np.fft.fft2(fields.values)).real)
        result = xhfdb.compare(*(own[:, 16:-16, 16:-16] for own in (filtered, fields)), over=RUN)
        assert 0.92 * wavelength < result.resolution_low < wavelength
        assert wavelength < result.resolution_high < 1.08 * wavelength


def test_the_interval_of_a_resolution_covers_at_its_level():
    one, two = (simulate.gaussian_field((48, 48), MODEL, size=300, rng=seed) for seed in (3, 4))
    # Bins this narrow leave little to the shape of the curve.
    result = xhfdb.compare(blurred(0.9 * one + 0.19**0.5 * two, 0.7), one, bins=[0.16, 0.19, 0.22])
    truth = 2 * np.pi * 0.7 / np.sqrt(np.log(2))
    covered = int(((result.resolution_low < truth) & (truth < result.resolution_high)).sum())
    assert scipy.stats.binomtest(covered, 300, 0.95).pvalue > 0.005


def test_a_ratio_that_hovers_at_the_threshold_has_no_sharp_resolution():
    ratio = np.array([2, 0.55, 0.56, 0.7, 0.45, 0.3])
    margins = np.outer([1, 1 / 1.25, 1.25], ratio) / 0.5
    found = resolution_columns(np.array([12.0, 10, 9, 8, 7, 6]), margins, np.zeros(6), 2)
    assert 7 < found["resolution"] < 8
    assert 10 < found["resolution_high"] < 12


def test_a_resolution_is_found_beyond_the_first_bin():
    field = simulate.gaussian_field((64, 64), MODEL, size=8, rng=1)
    result = xhfdb.compare(blurred(field, 2), field, over=RUN)
    xr.testing.assert_equal(result.wavenumber, xhfdb.radial_spectrum(field).wavenumber)
    assert result.estimate[0] < 0.5
    assert result.resolution == pytest.approx(4 * np.pi / np.sqrt(np.log(2)), rel=0.06)
    edges = np.append(result.wavenumber_low, result.wavenumber_high[-1])
    given = xhfdb.compare(blurred(field, 2), field, over=RUN, bins=edges)
    assert np.isnan(given.resolution)
    np.testing.assert_allclose(given.band_low, result.band_low, rtol=1e-3)


def in_units(field, step, units):
    return field.assign_coords({d: (d, step * field[d].values, {"units": units}) for d in "yx"})


@pytest.mark.parametrize("by", ["radial_spectrum", "variogram"])
def test_two_grids_are_compared_on_the_ground(by):
    model = models.Matern(sill=1, length_scale=5, smoothness=2)
    fine = simulate.gaussian_field((150, 150), model, size=4, rng=2)
    coarse = in_units(fine[:, 1::3, 1::3], 1, "km")
    result = xhfdb.compare(coarse, in_units(fine, 1000, "m"), by, over=RUN)
    assert result.paired_by == "slice"
    assert result.ground_units == "km"
    # Sampling folds short waves into a spectrum's last bins.
    np.testing.assert_allclose(
        result.estimate[: 2 if by == "radial_spectrum" else None], 1, atol=0.05
    )
    back = xhfdb.compare(in_units(fine, 1000, "m"), coarse, by, over=RUN)
    np.testing.assert_allclose(back.estimate, 1 / result.estimate, rtol=1e-6)


@pytest.mark.parametrize("by", ["radial_spectrum", "variogram"])
def test_one_grid_in_two_units_is_compared_on_the_ground(by):
    in_km, in_metres = in_units(ONE, 1, "km"), in_units(ONE, 1000, "m")
    for paired in (True, False):
        np.testing.assert_allclose(xhfdb.compare(in_km, in_metres, by, paired).estimate, 1)
    with pytest.raises(xhfdb.errors.GridError, match="ground units are km and m"):
        xhfdb.compare(in_km, in_metres, psi.band_power(wavelength=(4, 4000)), paired=False)


@pytest.mark.parametrize("chunks", [None, 5])
def test_two_grids_are_paired_by_the_labels_of_their_slices(chunks):
    strengths = xr.DataArray(np.exp(np.random.default_rng(0).normal(size=12)), dims=RUN)
    fine = in_units(strengths * STACK, 1, "km")
    coarse = fine[:, ::2, ::2].where(fine[RUN] != 11)
    fine = fine.where(fine[RUN] != 11)
    shuffled = fine[np.random.default_rng(1).permutation(12)]
    shuffled = shuffled.chunk({RUN: chunks}) if chunks else shuffled
    paired, apart = (
        xhfdb.compare(coarse, shuffled, paired=own, over=RUN, bins=[0.05, 0.1, 0.2])
        for own in (None, False)
    )
    np.testing.assert_allclose(paired.estimate, apart.estimate)
    assert (paired.standard_error < apart.standard_error / 4).all()
    # Cochran's error of a ratio of totals, which leaves out the leverage of strong slices.
    one, two = (xhfdb.radial_spectrum(own[:11], bins=[0.05, 0.1, 0.2]) for own in (coarse, fine))
    residuals = one.estimate - paired.estimate * two.estimate
    plain = residuals.std(RUN, ddof=1) * np.sqrt(11) / two.estimate.sum(RUN)
    assert (0.8 * plain < paired.standard_error).all() & (paired.standard_error < 2 * plain).all()
    assert "paired slice by slice" in paired.compute().hfdb.summary()


@pytest.mark.parametrize("by", ONE_FIELD)
def test_two_grids_pair_several_dimensions_and_fall_back_on_one_slice(by):
    (flat,) = suited(by, in_units(STACK, 1, "km").drop_vars(RUN))
    fine = flat.coarsen({RUN: 2}).construct({RUN: ("time", "member")})
    fine = fine.coarsen(time=3).construct(time=("pool", "time"))
    fine = fine.where((fine.pool == 0) | (fine.time + fine.member == 0))
    coarse = fine.isel(x=slice(None, None, 2)).transpose("member", ...)
    paired, apart = (
        xhfdb.compare(coarse, fine, by, own, over=["time", "member"]) for own in (True, False)
    )
    assert (paired.standard_error / apart.standard_error)[0].median() < 0.7
    np.testing.assert_allclose(paired.ci_low[1], apart.ci_low[1])
    with pytest.raises(xhfdb.errors.GridError, match="not on one grid"):
        xhfdb.compare(coarse, fine.isel(member=0), by, True, over=["time", "member"])


def test_two_globes_share_the_wavenumbers_of_the_coarser():
    waves = scipy.fft.irfft(scipy.fft.rfft(ONE.values)[:, :12], 48)
    fine = belt(ONE.copy(data=waves))
    result = xhfdb.compare(fine[:, ::2], fine, "zonal_spectrum")
    np.testing.assert_array_equal(result.zonal_wavenumber, np.arange(1, 12))
    np.testing.assert_allclose(result.estimate, 1)


@pytest.mark.filterwarnings("ignore")
def test_the_cospectrum_is_xrfts_on_periodic_fields():
    xrft = pytest.importorskip("xrft")
    noise = np.random.default_rng(3).standard_normal((2, 256, 256))
    smooth = scipy.ndimage.gaussian_filter(noise, 0.7, axes=(1, 2), mode="wrap")
    coords = {"y": np.arange(256.0), "x": np.arange(256.0)}
    one = xr.DataArray(smooth[0], coords)
    two = xr.DataArray(np.roll(smooth[0], 2, axis=1) + 0.5 * noise[1], coords)
    edges = np.array([0.05, 0.1, 0.2, 0.3, 0.45])

    def rings(a, b):
        cross = xrft.cross_spectrum(a, b).real
        return (
            cross.groupby_bins(np.hypot(cross.freq_y, cross.freq_x).rename("k"), edges).sum().values
        )

    expected = rings(one, two) / np.sqrt(rings(one, one) * rings(two, two))
    result = xhfdb.coherence(one, two, bins=edges)
    assert expected.min() < -0.1 < 0.5 < expected.max()
    np.testing.assert_allclose(result.estimate, expected, atol=0.015)
    np.testing.assert_allclose(
        result.skill, 1 - rings(one - two, one - two) / rings(two, two), atol=0.03
    )


def test_the_coherence_of_one_step_is_the_correlation_of_the_differences():
    one, two = (own.diff("x").values for own in (ONE, TWO))
    result = xhfdb.coherence(ONE, TWO, STEP)
    assert result.estimate == pytest.approx(
        (one * two).sum() / np.sqrt((one**2).sum() * (two**2).sum())
    )
    assert result.skill == pytest.approx(1 - ((one - two) ** 2).sum() / (two**2).sum())


@pytest.mark.parametrize("by", ONE_FIELD)
@pytest.mark.parametrize("over", [None, RUN])
def test_kinetic_energy_is_half_the_sum_in_the_form_of_one_fields(by, over):
    u, v = suited(by, STACK[:3], STACK[3:6].assign_coords({RUN: STACK[RUN][:3]}))
    result = xhfdb.kinetic_energy(u, v, by, over=over)
    each = [ONE_FIELD[by](own, over=over) for own in (u, v)]
    assert {*result.variables} == {*each[0].variables}
    tolerance = 0.05 if by == "radial_spectrum" else 1e-9
    np.testing.assert_allclose(
        result.estimate, sum(own.estimate for own in each) / 2, rtol=tolerance
    )


def test_kinetic_energy_knows_how_its_components_are_related():
    alone = xhfdb.hfdb_ci(ONE, STEP)
    twice, calm = (xhfdb.kinetic_energy(ONE, v, STEP) for v in (ONE, 0 * ONE))
    assert twice.standard_error == pytest.approx(float(alone.standard_error), rel=0.05)
    assert calm.estimate == pytest.approx(float(alone.estimate) / 2)
    assert calm.standard_error == pytest.approx(float(twice.standard_error) / 2)
    assert xhfdb.kinetic_energy(ONE, STACK[3], STEP).standard_error < 0.85 * alone.standard_error


def test_storms_in_different_places_have_no_skill_and_say_why_their_ratio_is_vague():
    def storm(field, place):
        return field * np.exp(-((field.x - place) ** 2 + (field.y - place) ** 2) / 18)

    one, two = storm(ONE, 12), storm(STACK[1].drop_vars(RUN), 34)
    result = xhfdb.coherence(one, two, STEP)
    assert result.skill < result.skill_high < 0.01
    assert "Pool many times with over=" in xhfdb.compare(one, two).hfdb.summary()
    assert "Pool many times" not in xhfdb.compare(ONE, TWO).hfdb.summary()


def test_a_warming_century_changes_the_spectrum(real_data):
    years = xr.load_dataset(real_data / "um_a1b_360day.nc").air_temperature
    assert xhfdb.compare(years[-30:], years[:30], paired=False, over="time").pvalue < 1e-4
