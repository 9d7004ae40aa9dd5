"""Sentences on two fields, and on a mean."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xhfdb._report import estimate_sentences, wording, zonal_sentences
from xhfdb._report.digest import (
    MOST_NAMED,
    answer,
    count,
    named_slices,
    opening,
    plural,
    rows,
    split_dims,
)
from xhfdb._report.hypothesis_sentences import verdicts
from xhfdb._report.read_results import interval_names, null_value, require
from xhfdb._report.wording import STATISTIC_DIMS, measure, number

#: The dimension along which each kind of curve runs.
ALONG = {
    "radial_spectrum": "wavenumber",
    "zonal_spectrum": "zonal_wavenumber",
    "variogram": "distance",
}
_OWN_DIMS = ("azimuth", *ALONG.values(), *STATISTIC_DIMS)
# An interval whose limits are this factor apart says little.
_VAGUE_RATIO = 20
_EQUAL = {
    "radial_spectrum": "equal spectra",
    "zonal_spectrum": "equal spectra",
    "variogram": "equal variograms",
    "weights": "equality",
}
_ONE_FIELD = {
    "radial_spectrum": estimate_sentences.radial_spectrum,
    "zonal_spectrum": zonal_sentences.zonal_spectrum,
    "variogram": estimate_sentences.variogram,
    "weights": estimate_sentences.spectral_means,
}


def comparison(result: xr.Dataset) -> list[str]:
    """Whether the fields differ, where, and the resolution."""
    require(result, "estimate", "pvalue", "band_low", "band_high")
    own, slices = split_dims(result["estimate"], _OWN_DIMS)
    unit = result.attrs.get("paired_by")
    how = f"paired {unit} by {unit}" if unit else "as independent samples"
    if len(theirs := np.unique(result.get("reference_n_slices", []))) == 1:
        how += f", with {int(theirs[0]):,} of the reference"
    lines = [opening(wording.short_name(result["estimate"]), result, slices, how)]
    if result.attrs["comparison"] == "difference":
        lines.append("A weight may be negative, so these are differences, and not ratios.")
    lines += verdicts(result, _EQUAL[result.attrs["by"]])
    if result.attrs["by"] in ALONG and count(result, own) > 1 == count(result, slices):
        lines += _departures(result)
    lines += [f"The {result.attrs['comparison']}:", *rows(_landmarks(result), own, _place)]
    return [*lines, *_resolution(result, "ratio"), *_vagueness(result)]


def coherence(result: xr.Dataset) -> list[str]:
    """The coherence and the skill at the ends of the curve, and the resolution."""
    require(result, "estimate", "pvalue", "skill")
    own, slices = split_dims(result["estimate"], _OWN_DIMS)
    lines = [opening("Coherence", result, slices), *verdicts(result, "zero coherence")]
    lines += ["The coherence:", *rows(_landmarks(result), own, _place)]
    if "no_skill_because" in result.attrs:
        return [*lines, f"There is no skill, since {result.attrs['no_skill_because']}."]
    lines.append("The skill, which is 1 for a perfect match and 0 for a field that does not vary:")
    return [*lines, *rows(_landmarks(result), own, _place, "skill"), *_resolution(result, "skill")]


def kinetic_energy(result: xr.Dataset) -> list[str]:
    """As for the statistic of one field."""
    require(result, "estimate")
    slices = split_dims(result["estimate"], _OWN_DIMS)[1]
    first = opening(wording.short_name(result["estimate"]), result, slices)
    return [first, *_ONE_FIELD[result.attrs["by"]](result)[1:]]


def area_mean(result: xr.Dataset) -> list[str]:
    """The mean, and whether it differs from zero."""
    require(result, "estimate", "pvalue")
    how = (
        "with equal weights" if result.attrs["cell_areas"] == "equal cells" else "weighted by area"
    )
    lines = [opening("Mean", result, result["estimate"].dims, how), *rows(result, [], _place)]
    return [*lines, *_worth(result), *verdicts(result, "a mean of zero")]


def cross_correlation(result: xr.Dataset) -> list[str]:
    """The correlation at each lag, and whether it differs from zero."""
    require(result, "estimate", "pvalue")
    own, slices = split_dims(result["estimate"], ("lag",))
    lines = [opening("Correlation", result, slices), *rows(result, own, _place), *_worth(result)]
    tests = verdicts(result, "zero correlation")
    if own and not slices and tests:
        tests[0] = tests[0].replace("slices tested", "lags, each tested by itself")
    return [*lines, *tests]


def _resolution_text(one: xr.Dataset, curve: str) -> str:
    """Where one curve falls to its threshold, or plainly that it does not."""
    units, threshold = one["resolution"].attrs.get("units"), f"{one.attrs['threshold']:g}"
    if one["resolution"].notnull() or one["resolution_low"].isnull():
        return wording.interval(one, interval_names("resolution"), units)
    name = "skill" if curve == "skill" else "estimate"
    known = one.dropna(ALONG[one.attrs["by"]], subset=[name])
    values, low, high = (known[own] - one.attrs["threshold"] for own in interval_names(name))
    waves = known["wavelength"]
    if values[0] > 0:
        shortest = measure(waves.min(keep_attrs=True))
        text = f"never falls to {threshold}, down to waves of {shortest}"
        doubt = f"{measure(one['resolution_high'])} or shorter" if low[-1] < 0 else ""
        doubt = "any of these wavelengths" if np.isinf(one["resolution_high"]) else doubt
    else:
        # The resolution is also sought in bins before those of the result.
        longest = measure(max(one["resolution_low"], waves.max(keep_attrs=True), key=float))
        text = f"is under {threshold} already at the longest waves, of {longest}"
        doubt = f"{measure(one['resolution_low'])} or longer" if high[0] > 0 else ""
        doubt = "any of these wavelengths" if one["resolution_low"] == 0 else doubt
    doubt = doubt and f"; but its interval allows a crossing at {doubt}"
    return f"none, as the {curve} {text}{doubt}"


def _resolution(result: xr.Dataset, curve: str) -> list[str]:
    if "resolution" not in result or result["resolution_low"].isnull().all():
        return []
    dims, threshold = result["resolution"].dims, f"{result.attrs['threshold']:g}"
    heading = f"Resolution, the wavelength at which the {curve} falls to {threshold}"
    if ALONG[result.attrs["by"]] not in result.dims:
        return [f"{heading}: {answer(result, 'resolution')}."]
    if count(result, dims) == 1:
        return [f"{heading}: {_resolution_text(result, curve)}."]
    if count(result, dims) <= MOST_NAMED:
        each = named_slices(result, dims)
        return [f"{heading}:", *(f"  {name}: {_resolution_text(one, curve)}" for name, one in each)]
    outside = int((result["resolution"].isnull() & result["resolution_low"].notnull()).sum())
    lines = [f"{heading}: {answer(result, 'resolution')}."] * bool(result["resolution"].count())
    among = f"{outside:,} of {count(result, dims):,} {plural(result, dims)}"
    return lines + [f"In {among} the {curve} does not cross {threshold} within the bins."] * (
        outside > 0
    )


def _departures(result: xr.Dataset) -> list[str]:
    """Where the fields differ, if the test says that they do."""
    if not result["pvalue"] < 1 - result.attrs["confidence_level"]:
        return []
    null, total = null_value(result, "estimate") or 0.0, int(result["estimate"].count())
    sides = {"above": result["band_low"] > null, "below": result["band_high"] < null}
    name = "wavelength" if "wavelength" in result.coords else "distance"
    lines = []
    for side, where in sides.items():
        if where.any():
            places = result.get("mean_distance", result[name]).where(where)
            ends = [number(float(places.min())), measure(places.max(keep_attrs=True))]
            span = f"{name}s of {ends[0]} to" if places.min() < places.max() else f"a {name} of"
            lines.append(
                f"The field lies {side} the reference in {int(where.sum())} of {total} bins, at "
                f"{span} {ends[1]}."
            )
    return lines or ["No bin shows the difference by itself, but together they lean to one side."]


def _vagueness(result: xr.Dataset) -> list[str]:
    """Why one scene's ratios may say next to nothing, and what would."""
    if result.attrs["comparison"] != "ratio" or "n_slices" in result:
        return []
    vague = result["ci_high"] > _VAGUE_RATIO * result["ci_low"]
    lost = result["ci_high"] < 1
    if 2 * (vague & ~lost).sum() <= result["estimate"].count():
        return []
    return [
        "These intervals are wide because a few features, such as storms, hold most of the "
        "variance, and one scene cannot show how their strength varies. Pool many times with over=."
    ]


def _worth(result: xr.Dataset) -> list[str]:
    if "n_effective" not in result or not result["n_effective"].count():
        return []
    cells, worth = (float(result[name].median()) for name in ("n_valid", "n_effective"))
    typically = "typically " * (result["n_effective"].size > 1)
    if not np.isfinite(worth):
        return []
    return [f"The {cells:,.0f} cells are {typically}worth {number(worth, 2)} independent ones."]


def _landmarks(result: xr.Dataset) -> xr.Dataset:
    """The first, middle and last bin that have an estimate."""
    along: Hashable = ALONG.get(result.attrs["by"])
    if along not in result.dims:
        return result
    known = result["estimate"].notnull()
    filled = np.flatnonzero(known.any([dim for dim in known.dims if dim != along]))
    ends = np.quantile(filled if filled.size else [0], [0, 0.5, 1], method="lower")
    return result.isel({along: np.unique(ends)})


def _place(point: xr.Dataset) -> str:
    by = point.attrs.get("by")
    if by not in ALONG:
        return wording.statistic_name(point)
    place = point["wavelength" if by != "variogram" else "distance"]
    if "mean_distance" in point and point["mean_distance"].count():
        place = point["mean_distance"].median(keep_attrs=True)
    direction = f"azimuth {float(point['azimuth']):g}°, " if "azimuth" in point.coords else ""
    return f"{direction}at {measure(place)}"
