"""Two fields on one grid, scale by scale: how well they agree, and their summed energy."""

import warnings
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import xarray as xr

from xhfdb._api.checks import check_confidence_level
from xhfdb._api.compare import judged_curve_outputs, without_slope
from xhfdb._api.curves import By, Curve
from xhfdb._api.outputs import limit_outputs
from xhfdb._api.pair_runs import (
    CrossOptions,
    SumOptions,
    check_same_units,
    reporting,
    second_field_attrs,
)
from xhfdb._api.pooling import Over
from xhfdb._api.published import Block
from xhfdb._api.registry import register
from xhfdb._api.results import caller_stacklevel, finish_result
from xhfdb._api.running import analyse
from xhfdb._grid.pairing import pair_fields, prepare_fields
from xhfdb._grid.same_units import units_differ
from xhfdb._statistics.comparison.pair_reports import coherence_columns, energy_columns
from xhfdb.errors import HfdbWarning, OptionError

_ENERGY_NAMES = {
    "radial_spectrum": "kinetic energy spectrum",
    "zonal_spectrum": "zonal kinetic energy spectrum",
}


@register(sentences="pair_sentences:coherence", figure="coherence", command="coherence")
def coherence(
    da: xr.DataArray,
    other: xr.DataArray,
    by: By = "radial_spectrum",
    *,
    over: Over = None,
    threshold: float = 0.5,
    confidence_level: float = 0.95,
    method: str = "refined",
    block: Block = "auto",
    dim: Any = None,
    detrend: str = "mean",
    spacing: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """The correlation of two fields within each band of wavelengths, and the skill of the first.

    The coherence is the co-spectrum over the root of the two spectra. It is signed and not squared,
    so a wave in the wrong place counts against it. The skill is one less the spectrum of
    ``da - other`` over that of ``other``: 1 for a perfect match, 0 for a field without such waves,
    and −1 for waves of the right strength in random places.

    Parameters
    ----------
    da, other : DataArray
        Fields on one grid, aligned as in `compare`. If their units plainly differ, the skill and
        the resolution are NaN, with a warning.
    by : {"radial_spectrum", "zonal_spectrum", "variogram"} or weights, default "radial_spectrum"
        The bands. "variogram" correlates the fields' differences over each distance. Weights are
        as for `hfdb_ci`, and must not be negative.
    threshold : float, default 0.5
        The skill at which the ``resolution`` is read.
    over, confidence_level, method, block, dim, detrend, spacing, progress, **options
        As for `compare`.

    Returns
    -------
    Dataset
        At each bin or weight: the coherence as ``estimate``, with the limits and ``status`` of
        `compare`; and ``skill``, ``skill_low``, ``skill_high`` and ``skill_standard_error``. One
        ``pvalue`` tests that the coherence is zero throughout. For a spectrum, ``resolution``,
        ``resolution_low`` and ``resolution_high`` say where the skill falls to the threshold.

    Raises
    ------
    GridError
        If the grids or the labels match only in part.

    Notes
    -----
    With S the statistic that ``by`` names, and a and b the fields, each bin has::

        coherence = (S(a + b) − S(a − b)) / (4·√(S(a)·S(b)))
        skill     = 1 − S(a − b)/S(b)

    References
    ----------
    :doc:`The method for two fields </reference/method/pair-method>`.

    Examples
    --------
    Noise spoils the short waves of a smooth field first:

    >>> import numpy as np
    >>> from xhfdb import models, simulate
    >>> model = models.Exponential(sill=1, length_scale=5)
    >>> truth = simulate.gaussian_field((128, 128), model, rng=0)
    >>> noise = 0.5 * np.random.default_rng(1).standard_normal(truth.shape)
    >>> coherence(truth + noise, truth).estimate.round(1).values[[0, -1]]
    array([1. , 0.6])
    """
    level = check_confidence_level(confidence_level)
    settings = CrossOptions.refined_only("coherence", method, detrend, block)
    curve = Curve.parse(coherence, by, options, level, settings, "slope_range")
    if isinstance(threshold, bool) or not (isinstance(threshold, Real) and -1e9 < threshold < 1):
        raise OptionError(
            f"threshold={threshold!r} is no skill. Give a number under 1, such as 0.5."
        )
    fields = prepare_fields(da, other, "other", dim=dim, spacing=spacing, ndim=curve.ndim)
    field = pair_fields(*fields)
    parts = curve.parts(field)
    (worked,) = curve.with_longer_waves([field], [parts])
    points = curve.points(field, worked, parts, float(threshold))
    if not points.as_ratio:
        raise OptionError(
            f"by={by!r} is negative at some frequencies, so it is no band in which to correlate. "
            "Use semivariances or band powers; for the correlation at a lag, use cross_correlation."
        )
    note = None
    if units_differ(*(own.units for own in fields)):
        note = f"the fields are in {fields[0].units!r} and in {fields[1].units!r}"
        warnings.warn(
            f"The skill and the resolution are NaN, since {note}. The coherence does not depend "
            "on units; for a skill, convert one field and set its attrs['units'].",
            HfdbWarning,
            stacklevel=caller_stacklevel(),
        )
    outputs = judged_curve_outputs(parts, "coherence", "1", 0.0)
    outputs |= limit_outputs(
        "skill", "skill", "1", outputs["estimate"].dims, outputs["estimate"].shape
    )
    statistic = reporting(worked, partial(coherence_columns, points=points, with_skill=not note))
    return finish_result(
        analyse(field, statistic, settings, outputs, over, progress).assign_coords(parts.coords),
        field,
        analysis="coherence",
        **second_field_attrs(fields[1]),
        by=curve.name,
        threshold=None if points.waves is None else points.threshold,
        no_skill_because=note,
        confidence_level=level,
        **without_slope(parts),
        **settings.attrs,
    )


@register(
    sentences="pair_sentences:kinetic_energy", figure="kinetic_energy", command="kinetic-energy"
)
def kinetic_energy(
    da: xr.DataArray,
    v: xr.DataArray,
    by: By = "radial_spectrum",
    *,
    over: Over = None,
    confidence_level: float = 0.95,
    method: str = "refined",
    block: Block = "auto",
    dim: Any = None,
    detrend: str = "mean",
    spacing: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Half the sum of the spectra of a flow's two components, with intervals.

    The intervals allow for the dependence between the components, which is strong in a flow
    without divergence. The energy of the mean flow is left out, as each component is detrended.

    Parameters
    ----------
    da, v : DataArray
        The two components, in the same units and on one grid; interpolate staggered ones first.
    by : {"radial_spectrum", "zonal_spectrum", "variogram"} or weights, default "radial_spectrum"
        The statistic of each component.
    over, confidence_level, method, block, dim, detrend, spacing, progress
        As for `hfdb_ci`.
    **options
        Those of the call that ``by`` names, such as ``bins`` or ``slope_range``.

    Returns
    -------
    Dataset
        The variables of the call that ``by`` names, or of `hfdb_ci` for weights.

    Raises
    ------
    GridError
        If the grids or the labels match only in part.

    Notes
    -----
    With S the statistic that ``by`` names::

        E = (S(u) + S(v))/2

    References
    ----------
    :doc:`The method for two fields </reference/method/pair-method>`.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).standard_normal((2, 128, 128))
    >>> u, v = (xr.DataArray(part, dims=("y", "x")) for part in noise)
    >>> round(float(kinetic_energy(u, v).slope))
    1
    """
    level = check_confidence_level(confidence_level)
    settings = SumOptions.refined_only("kinetic_energy", method, detrend, block)
    curve = Curve.parse(kinetic_energy, by, options, level, settings)
    fields = prepare_fields(da, v, "v", dim=dim, spacing=spacing, ndim=curve.ndim)
    check_same_units(*fields)
    field = pair_fields(*fields)
    parts = curve.parts(field)
    old = parts.outputs["estimate"].attrs["long_name"].partition(",")[0]
    new = _ENERGY_NAMES.get(curve.name, f"kinetic energy {old}")
    outputs = {
        name: replace(
            own, attrs={**own.attrs, "long_name": own.attrs["long_name"].replace(old, new)}
        )
        for name, own in parts.outputs.items()
    }
    result = analyse(field, reporting(parts, energy_columns), settings, outputs, over, progress)
    return finish_result(
        result.assign_coords(parts.coords),
        field,
        analysis="kinetic_energy",
        **second_field_attrs(fields[1]),
        by=curve.name,
        confidence_level=level,
        **parts.attrs,
        **settings.attrs,
    )
