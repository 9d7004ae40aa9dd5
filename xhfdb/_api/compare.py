"""One field's spectrum or variogram against another's."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhfdb._api.checks import check_confidence_level, check_flag, check_positive_number
from xhfdb._api.curves import By, Curve
from xhfdb._api.methods import MethodOptions
from xhfdb._api.outputs import curve_outputs, number_output
from xhfdb._api.pair_runs import (
    PairOptions,
    check_same_units,
    reporting,
    run_apart,
    second_field_attrs,
    slice_partners,
)
from xhfdb._api.parts import Parts
from xhfdb._api.pooling import Over
from xhfdb._api.published import Block
from xhfdb._api.registry import register
from xhfdb._api.results import finish_result
from xhfdb._api.running import analyse
from xhfdb._execution import Output
from xhfdb._grid import Field
from xhfdb._grid.matching import grid_mismatch, is_cut_from_one_grid, shared_extent
from xhfdb._grid.pairing import pair_fields, prepare_fields
from xhfdb._statistics.comparison.pair_reports import paired_comparison
from xhfdb._statistics.comparison.two_runs import TwoRuns
from xhfdb.errors import GridError

_UNPAIRED = "; or pass paired=False to compare them as two independent samples"
# Grids that share less of the larger one's extent than this show different regions.
_LEAST_SHARED_EXTENT = 0.7
_OF_BLOCKS = ("fourth_order_share", "block_x", "block_y", "n_effective")


@register(sentences="pair_sentences:comparison", figure="compare", command="compare")
def compare(
    da: xr.DataArray,
    reference: xr.DataArray,
    by: By = "radial_spectrum",
    paired: bool | None = None,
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
    """The ratio of a field's spectrum or variogram to a reference's, and a test of equality.

    Fields on one grid are paired cell by cell, so that the geography and weather that they share
    cancel. Only cells that are valid in both count. Fields on different grids are compared without
    regridding, at the wavelengths or distances that both resolve, and are paired slice by slice
    along ``over``.

    Parameters
    ----------
    da, reference : DataArray
        The fields, in the same units. They are aligned by their labels, and broadcast along
        dimensions that only one has.
    by : {"radial_spectrum", "zonal_spectrum", "variogram"} or weights, default "radial_spectrum"
        What to compare. Weights are as for `hfdb_ci`. If one of them may be negative, as a
        covariance may, the result holds differences in place of ratios.
    paired : bool, optional
        False takes the fields as independent samples, such as two periods or two regions. By
        default they are paired, and labels that do not match are an error.
    over : str or list of str, optional
        Dimensions whose slices are samples of one process, and give one result; see `hfdb_ci`.
        Two single days always differ, so a claim about a model needs it.
    threshold : float, default 0.5
        The ratio at which the ``resolution`` is read.
    confidence_level : float, default 0.95
        For each interval, and for the band as a whole.
    method : {"refined"}, default "refined"
        The published methods do not cover this analysis.
    block, dim, detrend, spacing, progress
        As for `hfdb_ci`.
    **options
        Those of the call that ``by`` names, such as ``bins``, in the first field's ground units.

    Returns
    -------
    Dataset
        At each bin or weight: the ratio as ``estimate``, with ``ci_low``, ``ci_high``,
        ``standard_error``, the simultaneous ``band_low`` and ``band_high``, and ``status``; and
        the two statistics, ``field_estimate`` and ``reference_estimate``. One ``pvalue`` tests
        that they are equal throughout. It heeds both one bin that stands out and a lean of all the
        bins to one side, so it can be small although the band holds 1.

        For a spectrum, ``resolution`` is the wavelength at which the ratio, coming from long
        waves, first falls to the threshold. Unless edges are given, it is also sought beyond the
        first bin, as far as waves that fit twice across the grid. It is NaN if it is not found,
        and ``resolution_low`` and ``resolution_high`` then show on which side it lies. A limit of
        0 or infinity is open.

    Raises
    ------
    GridError
        If the grids or the labels match only in part.

    Notes
    -----
    With S the statistic that ``by`` names, each bin has::

        ratio = S(da) / S(reference)

    References
    ----------
    :doc:`The method for two fields </reference/method/pair-method>`.

    Examples
    --------
    A mean over 3 x 3 cells leaves half the power of waves that are about 7 cells long:

    >>> from xhfdb import models, simulate
    >>> model = models.Exponential(sill=1, length_scale=5)
    >>> truth = simulate.gaussian_field((128, 128), model, rng=0)
    >>> result = compare(truth.rolling(y=3, x=3, center=True).mean(), truth)
    >>> round(float(result.resolution)), bool(result.pvalue < 0.001)
    (6, True)
    """
    level = check_confidence_level(confidence_level)
    settings = MethodOptions.refined_only("compare", method, detrend, block)
    curve = Curve.parse(compare, by, options, level, settings, "slope_range")
    threshold = check_positive_number("threshold", threshold)
    fields = prepare_fields(da, reference, "reference", dim=dim, spacing=spacing, ndim=curve.ndim)
    check_same_units(*fields)
    paired = None if paired is None else check_flag("paired", paired)
    by_cell = _pairs_cells(fields, paired)
    partners = None if by_cell or paired is False else slice_partners(fields, over, _UNPAIRED)
    # Two grids that must be paired, and have no slices to pair, are refused along with their cells.
    by_cell |= bool(paired) and partners is None
    field = pair_fields(*fields, _UNPAIRED) if by_cell else fields[0]
    if by_cell or _share_bins(*fields):
        parts, finer, length = [curve.parts(field)], None, 1.0
    else:
        parts, finer, length = curve.on_two_grids(fields)
    worked = curve.with_longer_waves((field, fields[1])[: len(parts)], parts, length)
    points = curve.points(field, worked[0], parts[0], threshold)
    outputs = _outputs(parts[0], as_ratio=points.as_ratio)
    if by_cell:
        statistic = reporting(worked[0], partial(paired_comparison, points=points))
        result = analyse(field, statistic, PairOptions(**vars(settings)), outputs, over, progress)
    else:
        together, sides = TwoRuns(points, finer, length, partners), [worked[0], worked[-1]]
        result = run_apart(fields, sides, together, settings, outputs, over, progress)
    paired_by = "cell" if by_cell else None if partners is None else "slice"
    return finish_result(
        result.assign_coords(parts[0].coords),
        field,
        analysis="compare",
        **second_field_attrs(fields[1]),
        by=curve.name,
        paired=paired_by is not None,
        paired_by=paired_by,
        comparison="ratio" if points.as_ratio else "difference",
        threshold=None if points.waves is None else threshold,
        confidence_level=level,
        **without_slope(parts[0]),
        **settings.attrs,
    )


def judged_curve_outputs(
    parts: Parts, long_name: str, units: str | None, null_value: float
) -> dict[str, Output]:
    """A curve at the points of some parts, its joint test, and for a spectrum a resolution."""
    dims, shape = parts.outputs["estimate"].dims, parts.outputs["estimate"].shape
    outputs = curve_outputs(dims, shape, units, long_name)
    outputs = {name: output for name, output in outputs.items() if name not in _OF_BLOCKS}
    attrs = {**outputs["estimate"].attrs, "null_value": null_value}
    outputs |= {
        "estimate": replace(outputs["estimate"], attrs=attrs),
        "pvalue": number_output("p-value", "1"),
    }
    if "mean_distance" in parts.outputs:
        outputs["mean_distance"] = parts.outputs["mean_distance"]
    if "wavelength" in parts.coords:
        length = parts.coords["wavelength"][2]["units"]
        for end, label in (("", ""), ("_low", "lower"), ("_high", "upper")):
            name = f"{label} confidence limit of resolution" if end else "resolution"
            outputs[f"resolution{end}"] = number_output(name, length, dims[:-1], shape[:-1])
    return outputs


def without_slope(parts: Parts) -> dict[str, Any]:
    """The attributes of some parts, for a result that fits no power law."""
    return {name: value for name, value in parts.attrs.items() if not name.startswith("slope")}


def _outputs(parts: Parts, *, as_ratio: bool) -> dict[str, Output]:
    own = parts.outputs["estimate"]
    name, units = own.attrs["long_name"].partition(",")[0], own.attrs.get("units")
    outputs = (
        judged_curve_outputs(parts, f"{name} ratio", "1", 1.0)
        if as_ratio
        else judged_curve_outputs(parts, f"{name} difference", units, 0.0)
    )
    return outputs | {
        f"{role}_estimate": number_output(f"{name}, of the {role}", units, own.dims, own.shape)
        for role in ("field", "reference")
    }


def _pairs_cells(fields: tuple[Field, Field], paired: bool | None) -> bool:
    """Only grids that plainly differ are each analysed by itself without being asked for."""
    mismatch = grid_mismatch(*fields)
    if mismatch is not None and fields[0].spacing is not None:
        steps = [[axis.step for axis in field.axes[-2:]] for field in fields]
        if not np.allclose(steps[0], steps[1], rtol=0.01):
            raise GridError(
                f"spacing= would give one size to the cells of two grids: {mismatch}. Leave it "
                "out, and give each field's coordinates their units."
            )
    if paired is False:
        return False
    if mismatch is None or is_cut_from_one_grid(*fields):
        return True
    if (shared := shared_extent(*fields)) is not None and shared < _LEAST_SHARED_EXTENT:
        raise GridError(
            f"The fields cover different regions, and share {shared:.0%} of the larger: "
            f"{mismatch}. Select one region of both, with sel{_UNPAIRED}."
        )
    return False


def _share_bins(first: Field, second: Field) -> bool:
    """Whether the parts that suit one field suit the other: one grid, in one ground unit."""
    if first.tiles is not None or grid_mismatch(first, second) is not None:
        return False
    units = [getattr(field.optional_metric(), "units", None) for field in (first, second)]
    return units[0] == units[1]
