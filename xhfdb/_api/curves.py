"""The option ``by``: the curve or weights that a call on two fields is made of."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from xhfdb._api.checks import check_choice
from xhfdb._api.methods import MethodOptions
from xhfdb._api.outputs import interval_outputs
from xhfdb._api.parts import Parts
from xhfdb._api.radial import radial_parts
from xhfdb._api.registry import unknown_keyword
from xhfdb._api.running import fix_weights
from xhfdb._api.sequences import as_numbers
from xhfdb._api.variogram import variogram_parts
from xhfdb._api.zonal import zonal_parts
from xhfdb._grid import Field
from xhfdb._grid.units import length_in_metres, power_units
from xhfdb._inference.quantities import Quantities
from xhfdb._numerics.arrays import Array
from xhfdb._numerics.grid_weight import GridWeight
from xhfdb._statistics.comparison.pair_reports import Points
from xhfdb._statistics.spectrum.radial_design import lowest_wavenumber
from xhfdb._statistics.statistic import Statistic, interval_columns
from xhfdb._weights import WeightLike, WeightSet, needs_metric
from xhfdb.errors import GridError, OptionError

By: TypeAlias = str | WeightLike

_CURVES: dict[str, Callable[..., Parts]] = {
    "radial_spectrum": radial_parts,
    "zonal_spectrum": zonal_parts,
    "variogram": variogram_parts,
}
# Cells whose sides differ by less than this share are of one size.
_SAME_SIZE = 0.01
# A bin of long waves spans at least this factor, so that it holds a Fourier frequency on any tile.
_LEAST_LONG_BIN, _MOST_LONG_BINS = 1.5, 2


@dataclass(frozen=True)
class Curve:
    """What ``by`` and the options that pass through it ask for."""

    by: By
    options: Mapping[str, Any]
    level: float

    @classmethod
    def parse(
        cls,
        call: Callable[..., Any],
        by: By,
        options: Mapping[str, Any],
        level: float,
        method: MethodOptions,
        *unused: str,
    ) -> "Curve":
        """Refuse an unknown name, and options that the curve lacks or that would go ``unused``."""
        known = [*inspect.signature(call).parameters][:-1]
        if by is None or isinstance(by, str):
            make = _CURVES[check_choice("by", by, _CURVES)]
            known += [own for own in [*inspect.signature(make).parameters][2:] if own not in unused]
        if strange := [name for name in options if name not in known]:
            raise unknown_keyword(call.__name__, strange[0], known)
        curve = cls(by, options, level)
        if curve.name == "zonal_spectrum" and (method.degree or not method.blocks_grow):
            raise OptionError(
                "detrend= and block= have no effect on a zonal spectrum, which removes each row's "
                "own mean and judges by the scatter between rows. Leave them out."
            )
        return curve

    @property
    def name(self) -> str:
        """That of the one-field call, or "weights"."""
        return self.by if isinstance(self.by, str) else "weights"

    @property
    def ndim(self) -> tuple[int, ...]:
        """The numbers of grid axes that it takes."""
        return (2,) if isinstance(self.by, str) else (2, 3)

    def parts(self, field: Field) -> Parts:
        """The parts of the one-field call."""
        if isinstance(self.by, str):
            return _CURVES[self.by](field, self.level, **self.options)

        def statistic(own: WeightSet, level: float = self.level) -> Statistic:
            report = partial(interval_columns, confidence_level=level, shape=own.shape)
            return Statistic(Quantities(own.weights), report)

        weights, fixed = fix_weights(field, self.by, statistic)
        units, ndim = power_units(field.units, 2), len(field.shape)
        outputs = interval_outputs(weights.dims, weights.shape, units, ndim, weights.long_name)
        return Parts(fixed, outputs, weights.coords, {})

    def may_be_negative(self, field: Field) -> bool:
        """Whether some weight is negative at some frequency."""
        return any(_is_signed(weight, len(field.shape)) for weight in self._weights(field))

    def with_longer_waves(
        self, fields: Sequence[Field], parts: list[Parts], length: float = 1.0
    ) -> list[Parts]:
        """Each field's parts, with bins before the default ones, in which to seek a resolution.

        Those hold too few waves for a spectrum, but most of their noise cancels in a ratio.
        """
        given = not isinstance(self.options.get("bins"), Integral | None)
        if self.name != "radial_spectrum" or given or "azimuth" in parts[0].coords:
            return parts
        edges, sides = self._edges(parts[0]), list(zip(fields, (1.0, 1 / length), strict=False))
        lowest = max(lowest_wavenumber(own.metric(), own.shape) / scale for own, scale in sides)
        count = min(math.floor(math.log(edges[0] / lowest, _LEAST_LONG_BIN)), _MOST_LONG_BINS)
        if count < 1:
            return parts
        edges = np.append(np.geomspace(lowest, edges[0], count + 1)[:-1], edges)
        return [self._with(own, bins=edges * scale) for own, scale in sides]

    def points(self, field: Field, parts: Parts, shown: Parts, threshold: float) -> Points:
        """How the quantities of ``parts`` become a result that has the bins of ``shown``."""
        waves = None
        if "wavelength" in parts.coords:
            low, high = (self._edges(parts)[end] for end in (slice(-1), slice(1, None)))
            offset = 0.5 * (self.name == "zonal_spectrum")
            widths = np.log((high - offset) / (low - offset)) * (high - low > 2 * offset)
            waves = parts.coords["wavelength"][1], widths
        as_ratio = not self.may_be_negative(field)
        shape = parts.outputs["estimate"].shape
        hidden = shape[-1] - shown.outputs["estimate"].shape[-1] if shape else 0
        return Points(shape, parts.widths, self.level, as_ratio, waves, threshold, hidden)

    def on_two_grids(self, fields: tuple[Field, Field]) -> tuple[list[Parts], int | None, float]:
        """Parts with bins that both grids resolve, the finer grid, and the ratio of their units."""
        if self.name == "zonal_spectrum":
            return self._zonal_parts(fields), None, 1.0
        if self.name == "weights":
            self._check_weights(fields)
            return [self.parts(field) for field in fields], None, 1.0
        length = _ratio_of_units(*fields)
        sides = [_cell_sides(fields[0]), _cell_sides(fields[1]) / length]
        finer = int(sides[1].prod() <= sides[0].prod())
        # From an edge in the first field's units to the same edge in each field's own.
        scales = 1.0, length if self.name == "variogram" else 1 / length
        bins, reach = self.options.get("bins"), self.options.get("max_distance")
        if bins is None or isinstance(bins, Integral):
            own = [
                self._edges(self._with(field, bins=bins, max_distance=_times(reach, scale))) / scale
                for field, scale in zip(fields, scales, strict=True)
            ]
            edges = self._shared_edges(own[1 - finer], own[finer], bins)
        else:
            edges = self._edges(self.parts(fields[0]))
        parts = [
            self._with(field, bins=edges * scale, max_distance=None)
            for field, scale in zip(fields, scales, strict=True)
        ]
        return parts, finer if self.name == "variogram" else None, length

    def _with(self, field: Field, **changes: Any) -> Parts:
        """The parts with some options changed; None takes an option out."""
        options = {name: own for name, own in self.options.items() if name not in changes}
        options |= {name: own for name, own in changes.items() if own is not None}
        return replace(self, options=options).parts(field)

    def _edges(self, parts: Parts) -> Array:
        along = parts.outputs["estimate"].dims[-1]
        low, high = (parts.coords[f"{along}_{end}"][1] for end in ("low", "high"))
        return np.append(low, high[-1] + (self.name == "zonal_spectrum"))

    def _shared_edges(self, coarse: Array, fine: Array, count: Any) -> Array:
        """The coarser grid's own edges, as far as the finer grid's reach."""
        low, high = max(coarse[0], fine[0]), min(coarse[-1], fine[-1])
        if self.name == "variogram":
            low = coarse[0]
        if not 1.1 * low < high:
            along = "distances" if self.name == "variogram" else "wavenumbers"
            raise GridError(
                f"The grids resolve no {along} in common: the coarser has {coarse[0]:.4g} to "
                f"{coarse[-1]:.4g}, and the finer {fine[0]:.4g} to {fine[-1]:.4g}. Select a larger "
                "region of the finer field, or give the edges with bins=."
            )
        kept = coarse[(coarse >= low * (1 - 1e-9)) & (coarse <= high * (1 + 1e-9))]
        if self.name != "variogram":
            return (
                kept
                if count is None and len(kept) > 2
                else np.geomspace(low, high, (count or 2) + 1)
            )
        if count is not None:
            return np.linspace(0, high, count + 1)
        # The first edge lies halfway to the nearest cell. The finer grid must have no pairs there.
        edges = kept if len(kept) > 1 else np.array([low, high])
        return np.append(min(1.9 * low, (low + edges[1]) / 2), edges[1:])

    def _zonal_parts(self, fields: tuple[Field, Field]) -> list[Parts]:
        columns = [self._with(field, bins=None).attrs["columns"] for field in fields]
        edges = self._edges(self.parts(fields[int(np.argmin(columns))]))
        if columns[0] != columns[1]:
            # The coarser grid sees only the cosine of a wave that is two cells long.
            edges = np.unique(np.minimum(edges, math.ceil(min(columns) / 2)))
        return [self._with(field, bins=edges) for field in fields]

    def _weights(self, field: Field) -> tuple[GridWeight, ...]:
        return () if isinstance(self.by, str) else fix_weights(field, self.by, id)[0].weights

    def _check_weights(self, fields: tuple[Field, Field]) -> None:
        assert not isinstance(self.by, str)
        weights = self._weights(fields[0])
        in_cells = any(
            any(map(any, (*own.covariances, *own.semivariances)))
            or (own.function is not None and not needs_metric(self.by))
            for own in weights
        )
        if not in_cells and not needs_metric(self.by):
            return
        length = _ratio_of_units(*fields)
        sides = _cell_sides(fields[0]), _cell_sides(fields[1]) / length
        if in_cells and not np.allclose(*sides, rtol=_SAME_SIZE, atol=0):
            sizes = " and ".join(f"{height:.4g} by {width:.4g}" for height, width in sides)
            raise GridError(
                f"These weights count cells, but the fields' cells measure {sizes}. Use "
                "by='variogram', a spectrum or psi.band_power, which work on the ground."
            )
        if needs_metric(self.by) and length != 1:
            raise GridError(
                f"The fields' ground units are {fields[0].metric().units} and "
                f"{fields[1].metric().units}, so these weights would mean two things. Use "
                "by='radial_spectrum' with bins=, or give both fields' coordinates in one unit."
            )


def _times(value: Any, factor: float) -> Any:
    """Anything but a number is left for the one-field call to refuse."""
    return value if factor == 1 or as_numbers(value).shape != () else value * factor


def _cell_sides(field: Field) -> Array:
    return np.asarray(np.linalg.norm(field.metric().typical, axis=-1))


def _ratio_of_units(first: Field, second: Field) -> float:
    """The first field's ground unit, in units of the second's."""
    units = [field.metric().units for field in (first, second)]
    metres = [length_in_metres(own) for own in units]
    if metres[0] and metres[1]:
        return metres[0] / metres[1]
    if units[0] != units[1] and {*units} != {"cells", "1"}:
        raise GridError(
            f"The fields' distances are in {units[0]!r} and in {units[1]!r}, which cannot be "
            "compared. Give both fields' coordinates units, as in da['x'].attrs['units'] = 'km'."
        )
    return 1.0


def _is_signed(weight: GridWeight, ndim: int) -> bool:
    # Uneven steps, so that no long lag looks constant and no narrow band near zero is missed.
    half = np.pi * np.linspace(0, 1, 96 if ndim == 2 else 24) ** 2.1
    line = np.concatenate([-half[::-1], half[1:-1]])
    values = weight(np.meshgrid(*[line] * ndim, indexing="ij", sparse=True))
    return bool(np.nanmin(values) < -1e-9 * np.nanmax(np.abs(values)))
