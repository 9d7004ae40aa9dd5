"""The variogram and the radial spectrum."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xhfdb import models
from xhfdb._api import radial as radial_api
from xhfdb._api import variogram as variogram_api
from xhfdb._api.fits import fit_variogram
from xhfdb._core.arrays import Array
from xhfdb._display import wording
from xhfdb._display.reading import flag_names, flags_of, interval_names, is_result, require
from xhfdb._display.wording import axis_label
from xhfdb.errors import OptionError
from xhfdb.plot import _canvas as canvas
from xhfdb.plot._source import MOST_LINES, Data, columns, lines, narrowed, obtain, only_raster

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARED_OPTIONS = ("dim", "detrend", "spacing", "max_distance", "confidence_level", "block")
_CURVE = ("estimate", "ci_low", "ci_high", "band_low", "band_high")


def variogram(
    data: Data,
    *,
    fit: xr.Dataset | models.Model | str | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    color: Any = None,
    **options: Any,
) -> Axes:
    """Draw the semivariance over distance, with its simultaneous band and a fitted model.

    Points stand at the mean distance of their pairs, and bars are their own intervals. Up to ten
    azimuths or slices become lines. Flagged points are hollow.

    Parameters
    ----------
    data : DataArray or Dataset
        A result of `xhfdb.variogram`, or a raster.
    fit : Dataset, Model or str, optional
        A result of `xhfdb.fit_variogram` or `xhfdb.fit_whittle`, or a model with all its values.
        For a raster also a name or a model without values, which is then fitted. An anisotropic
        model is averaged over the directions of each line.
    ax : Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        A name for the legend, to tell results on the same Axes apart.
    color : color, optional
        The colour of the lines.
    **options
        For a raster, the options of `xhfdb.variogram`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from xhfdb import simulate
    >>> field = simulate.gaussian_field((64, 64), models.Exponential(sill=1, length_scale=3), rng=0)
    >>> variogram(field, fit="exponential").get_xlabel()
    'distance [cells]'
    """
    result = obtain(data, variogram_api.variogram, options, accepted=["variogram"])
    require(result, *_CURVE, "mean_distance")
    result = narrowed(result, "estimate", ["distance"], MOST_LINES)
    fit = _settle_fit(fit, data, options)
    curves = list(lines(result, "estimate", "distance", label))
    fitted = [_model_of(fit, line) for _, line in curves]
    ax = canvas.axes(ax)
    for (name, line), (model, text) in zip(curves, fitted, strict=True):
        distance = line["mean_distance"].fillna(line["distance"]).to_numpy()
        colour = _draw_curve(ax, line, "distance", distance, name, color, joined=fit is None)
        if model is not None:
            reach = np.linspace(0, distance.max() * 1.03, 301)[1:]
            colour = colour if len(curves) > 1 or label else "black"
            ax.plot(reach, _model_curve(model, reach, line), color=colour, gid="model")
            ax.plot([], [], color=canvas.GREY, label=canvas.literal(text))
    _explain(ax, result)
    ax.set_xlim(left=0, auto=None)
    ax.set_ylim(bottom=0, auto=None)
    x = axis_label(result["distance"].assign_attrs(long_name="distance"))
    return canvas.finish(ax, result, x, axis_label(result["estimate"]))


def radial_spectrum(
    data: Data,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    color: Any = None,
    **options: Any,
) -> Axes:
    """Draw the radial spectrum on logarithmic axes, with its simultaneous band and its slope.

    Bars are the points' own intervals. Up to ten azimuths or slices become lines. Flagged points
    are hollow.

    Parameters
    ----------
    data : DataArray or Dataset
        A result of `xhfdb.radial_spectrum`, or a raster.
    ax, label, color
        As for `variogram`.
    **options
        For a raster, the options of `xhfdb.radial_spectrum`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from xhfdb import simulate
    >>> radial_spectrum(simulate.gamma_field((64, 64), rng=0)).get_yscale()
    'log'
    """
    result = obtain(data, radial_api.radial_spectrum, options, accepted=["radial_spectrum"])
    require(result, *_CURVE, "power_law", *interval_names("slope"))
    result = narrowed(result, "estimate", ["wavenumber"], MOST_LINES)
    ax = canvas.axes(ax)
    wavenumber = result["wavenumber"].to_numpy()
    ax.set_xscale("log")
    if (result["estimate"] > 0).any():
        ax.set_yscale("log")
    for name, line in lines(result, "estimate", "wavenumber", label):
        colour = _draw_curve(ax, line, "wavenumber", wavenumber, "", color, joined=False)
        slope = wording.interval(line.isel(wavenumber=0), interval_names("slope"))
        text = canvas.literal(f"{name}: slope {slope}" if name else f"slope {slope}")
        ax.plot(wavenumber, line["power_law"], color=colour, label=text, gid="model")
    _explain(ax, result)
    _tick_sparsely(ax)
    y = axis_label(result["estimate"].assign_attrs(long_name="radial spectrum"))
    return canvas.finish(ax, result, axis_label(result["wavenumber"]), y)


def _draw_curve(
    ax: Axes, line: xr.Dataset, along: Hashable, x: Array, name: str, colour: Any, *, joined: bool
) -> Any:
    estimate, low, high, *band, status = columns(line, along, *_CURVE, flags_of(line))
    (drawn,) = ax.plot(x, estimate, color=colour, linestyle="-" if joined else "", gid="estimate")
    colour = drawn.get_color()
    if name:
        ax.plot([], [], "o-" if joined else "o", color=colour, label=canvas.literal(name))
    ax.fill_between(x, *band, color=colour, alpha=0.16, linewidth=0, gid="band")
    ax.vlines(x, low, high, color=colour, linewidth=0.9, alpha=0.7, gid="interval")
    canvas.mark_points(ax, x, estimate, status, colour)
    return colour


def _explain(ax: Axes, result: xr.Dataset) -> None:
    if canvas.explain_gaps(ax, result["estimate"], flags_of(result)):
        return
    level = wording.level_of(result)
    ax.plot([], [], "|", color=canvas.GREY, markersize=9, label=f"{level} interval")
    ax.fill_between([], [], color=canvas.GREY, alpha=0.2, lw=0, label=f"{level} simultaneous band")
    canvas.explain_flags(ax, flags_of(result).where(result["estimate"].notnull(), 0).to_numpy())


def _tick_sparsely(ax: Axes) -> None:
    """Over a decade or so, matplotlib's own labels run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    low, high = ax.get_xlim()
    if high / low < 300:
        subs = (1.0, 2.0, 5.0) if high / low > 5 else (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)
        ax.xaxis.set_major_locator(LogLocator(subs=subs))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())


def _settle_fit(fit: Any, data: Data, options: dict[str, Any]) -> xr.Dataset | models.Model | None:
    """A result of a fit, or a model that has all its values."""
    if fit is None or isinstance(fit, xr.Dataset):
        return fit
    model = models.resolve_model(fit)
    if len(model.values) == len(model.names):
        return model
    if is_result(data):
        raise OptionError(
            f"fit={fit!r} has yet to be fitted, which needs the raster and not its variogram. "
            "Give fit=da.hfdb.fit_variogram(model), or plot from the raster."
        )
    shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
    found = fit_variogram(only_raster(data, options.get("dim")), model, **shared)
    return found.assign_attrs(family=model)


def _model_of(
    fit: xr.Dataset | models.Model | None, line: xr.Dataset
) -> tuple[models.Model | None, str]:
    """The model of one line, and its text for the legend; None where the slice has no fit."""
    if not isinstance(fit, xr.Dataset):
        return fit, "" if fit is None else f"{fit.name} model"
    if "variable" in fit.dims and "variable" in line.attrs:
        line = line.assign_coords(variable=line.attrs["variable"])
    for dim in fit.dims:
        if dim != "parameter" and dim in fit.coords and dim in line.coords and not line[dim].ndim:
            if not (same := fit[dim].to_numpy() == line[dim].to_numpy()).any():
                raise OptionError(
                    f"fit= has nothing at {dim} = {wording.value_text(line[dim])}. Give the fit of "
                    "the slices that are drawn."
                )
            fit = fit.isel({dim: int(same.argmax())})
    if "parameter" in fit.dims and fit["estimate"].isnull().any():
        return None, ""
    model = models.from_fit(fit, fit.attrs.get("family"))
    flags = flag_names(flags_of(fit))
    return model, f"fitted {model.name} model" + (f" (flagged: {flags})" if flags else "")


def _model_curve(model: models.Model, distance: Array, line: xr.Dataset) -> Array:
    centre, tolerance = 0.0, 90.0
    if "azimuth" in line.coords:
        centre, tolerance = float(line["azimuth"]), float(line.attrs["tolerance"])
    angles = np.radians(centre + tolerance * np.linspace(-1, 1, 73)[1::2])[:, None]
    return model.semivariance(distance * np.sin(angles), distance * np.cos(angles)).mean(axis=0)
