"""Run a statistic on two fields: on both at once, or on each and then together."""

import math
from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xhfdb._api.methods import MethodOptions
from xhfdb._api.outputs import count_output, number_output, status_output
from xhfdb._api.parts import Parts
from xhfdb._api.pooling import Over, pooled_names
from xhfdb._api.running import analyse
from xhfdb._execution import Output
from xhfdb._execution.labels import label_outputs, result_coordinates
from xhfdb._execution.pools import Pooling
from xhfdb._grid import Field
from xhfdb._grid.matching import slice_order
from xhfdb._grid.pairing import changed, shared_coordinates
from xhfdb._grid.same_units import units_differ
from xhfdb._inference.evidence import Evidence
from xhfdb._inference.paired.pair_procedure import PairProcedure
from xhfdb._inference.quantities import Quantities
from xhfdb._inference.refined.gathering import Settings
from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.checksum import add_checksums
from xhfdb._numerics.ground import GroundMetric
from xhfdb._numerics.procedure import Procedure
from xhfdb._statistics.comparison.two_runs import TwoRuns, side_columns
from xhfdb._statistics.statistic import Columns, Statistic
from xhfdb.errors import OptionError

_POINT, _OTHER_POINT = "point of the curve", "other point of the curve"
_SLICE = "pooled slice"
_COUNTS = ("n_valid", "n_slices")


class PairOptions(MethodOptions):
    """Options whose procedures take two fields at once."""

    #: Whether the evidence also holds the quantities of the fields' product.
    cross: ClassVar[bool] = False
    needs_both_to_vary: ClassVar[bool] = True

    def procedure(self, quantities: Quantities, shape: Shape, n_slices: int) -> Procedure[Evidence]:
        block = self._block_choice(quantities.guide, shape)
        settings = Settings(shape, self.degree, block, self.estimates_only, 2 + self.cross)
        return PairProcedure(quantities, settings, needs_both_to_vary=self.needs_both_to_vary)


class CrossOptions(PairOptions):
    """For a statistic of the fields' product."""

    cross = True


class SumOptions(PairOptions):
    """For the sum of the fields' statistics."""

    needs_both_to_vary = False


def reporting(parts: Parts, report: Callable[..., Columns]) -> Any:
    """The parts' quantities with another report, which is also given their own ``statistic``."""
    if callable(parts.statistic):
        return partial(_on_ground, parts.statistic, report)
    return Statistic(parts.statistic.quantities, partial(report, statistic=parts.statistic))


def _on_ground(
    make: Callable[[GroundMetric], Statistic], report: Callable[..., Columns], metric: GroundMetric
) -> Statistic:
    statistic = make(metric)
    return Statistic(statistic.quantities, partial(report, statistic=statistic))


def check_same_units(first: Field, second: Field) -> None:
    """Refuse fields whose units plainly differ."""
    if units_differ(first.units, second.units):
        raise OptionError(
            f"The fields are in {first.units!r} and in {second.units!r}, and this result depends "
            "on their units. Convert one of them and set its attrs['units']; if the two mean the "
            "same, just set that."
        )


def second_field_attrs(second: Field) -> dict[str, Any]:
    """The attributes that name the second field."""
    return {"reference": second.name, "reference_long_name": second.long_name}


def run_apart(
    fields: tuple[Field, Field],
    parts: list[Parts],
    compare: TwoRuns,
    options: MethodOptions,
    outputs: Mapping[str, Output],
    over: Over | Pooling,
    progress: bool | None,
) -> xr.Dataset:
    """Analyse each field by itself, and compare what they gave. The result is lazy if either is."""
    pooled = () if over is None else pooled_names(over)
    kept = [dim for dim in fields[0].loop_dims if dim not in pooled]
    order = changed(slice_order(*fields, kept, "; or pool them with over="))
    length = 0 if compare.partners is None else compare.partners.size
    report = partial(side_columns, length=length)
    of_side = _side_outputs(math.prod(compare.points.shape), length)
    sides = [
        analyse(field, reporting(own, report), options, of_side, pools, progress)
        for field, own, pools in zip(fields, parts, _own_pools(fields, over), strict=True)
    ]
    sides[1] = sides[1].isel(order)
    dims = {name: output.dims for name, output in of_side.items() if name not in _COUNTS}
    computed = {name: output for name, output in outputs.items() if name not in _COUNTS}
    found = xr.apply_ufunc(
        partial(_compare_blocks, compare, dims, computed),
        *(side[name].variable for side in sides for name in dims),
        input_core_dims=[*dims.values()] * 2,
        output_core_dims=[output.dims for output in computed.values()],
        dask="parallelized",
        output_dtypes=[output.dtype for output in computed.values()],
        dask_gufunc_kwargs={
            "output_sizes": dict(
                zip(outputs["estimate"].dims, outputs["estimate"].shape, strict=True)
            ),
            "allow_rechunk": True,
        },
    )
    variables, described = dict(zip(computed, found, strict=True)), dict(computed)
    looped = variables["pvalue"]
    for prefix, side in zip(("", "reference_"), sides, strict=True):
        for name in {*_COUNTS} & {*side.data_vars}:
            variables[prefix + name] = side[name].variable.set_dims(looped.sizes).copy()
            label = side[name].attrs["long_name"] + " in the reference" * bool(prefix)
            described[prefix + name] = replace(
                count_output(), attrs={"long_name": label, "units": "1"}
            )
    coords = shared_coordinates(sides[0].coords.variables, sides[1].coords.variables, looped.dims)
    joined: Any = replace(fields[0], loop_dims=looped.dims, loop_coords=coords)
    arrays = {name: variable.data for name, variable in variables.items()}
    result = label_outputs(arrays, described, looped.dims, result_coordinates(joined, described))
    return result.assign_attrs(over=" ".join(map(str, pooled))) if pooled else result


def slice_partners(fields: tuple[Field, Field], over: Over | Pooling, remedy: str) -> Array | None:
    """In the shape of the pooled dimensions: where the second field holds the first's slices.

    None unless both pool the same dimensions. Labels that do not match are an error.
    """
    pooled = () if over is None else pooled_names(over)
    order = slice_order(*fields, pooled, remedy)
    if isinstance(over, Pooling) and over.given:
        # The fields only show their grids, and the tallies were paired as they were taken.
        ends = (own.positions.max() for run, _ in over.given for own in run.flat if own)
        shape = over.given[0][1] or (max(ends, default=0) + 1,)
        partners = np.arange(math.prod(shape)).reshape(shape)
    else:
        sizes = [dict(zip(own.loop_dims, own.loop_shape, strict=True)) for own in fields]
        if any((dim in sizes[0]) != (dim in sizes[1]) for dim in pooled):
            return None
        places = {
            dim: order.get(dim, np.arange(sizes[0][dim])) for dim in pooled if dim in sizes[0]
        }
        shape = tuple(map(len, places.values()))
        partners = np.arange(math.prod(shape)).reshape(shape)[np.ix_(*places.values())]
    return partners if partners.size > 1 else None


def _own_pools(fields: tuple[Field, Field], over: Any) -> list[Any]:
    """Each field pools those of the dimensions that it has."""
    if over is None or isinstance(over, Pooling):
        return [over, over]
    names = pooled_names(over)
    has = [[dim for dim in names if dim in field.loop_dims] for field in fields]
    # A name that neither has is refused by the first run.
    has[0] += [dim for dim in names if dim not in has[0] + has[1]]
    return [own or None for own in has]


def _side_outputs(size: int, length: int) -> dict[str, Output]:
    along, numbers = ((_POINT,), (size,)), ("value", "freedom", "fourth_order_share", "distance")
    by_slice = {
        "residuals": number_output("residuals", None, (_SLICE, _POINT), (length, size)),
        "concentration": number_output("concentration", None, *along),
    }
    return {
        **(by_slice if length else {}),
        **{name: number_output(name, None, *along) for name in numbers},
        "covariance": number_output("covariance", None, (_POINT, _OTHER_POINT), (size, size)),
        "status": status_output(*along),
        "n_valid": count_output(),
    }


@np.errstate(all="ignore")
def _compare_blocks(
    compare: TwoRuns, dims: Mapping[str, Sized], outputs: Mapping[str, Output], *blocks: Array
) -> tuple[Array, ...]:
    own_axes = [len(own) for own in dims.values()] * 2
    shape = np.broadcast_shapes(*(own.shape[:-n] for own, n in zip(blocks, own_axes, strict=True)))
    flat = [
        np.broadcast_to(own, shape + own.shape[-n:]).reshape(-1, *own.shape[-n:])
        for own, n in zip(blocks, own_axes, strict=True)
    ]
    columns = compare(*(dict(zip(dims, flat[i * len(dims) :], strict=False)) for i in (0, 1)))
    found = {name: np.array(columns[name], output.dtype) for name, output in outputs.items()}
    add_checksums(found)
    return tuple(found[name].reshape(shape + output.shape) for name, output in outputs.items())
