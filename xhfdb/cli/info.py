"""``xhfdb info``: the inputs as xhfdb understands them."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

import xhfdb
from xhfdb._grid.criteria import text_attribute
from xhfdb._grid.crs import parse_definition, read_definition
from xhfdb.cli.analysis import Origins, Outcome, visit_rasters
from xhfdb.cli.batch import Inputs
from xhfdb.cli.records import plain_values
from xhfdb.cli.sources import Source, file_format
from xhfdb.cli.text import as_options, printable, show


def describe_inputs(inputs: Inputs, options: Mapping[str, Any]) -> bool:
    """Print a description of every raster, and return whether all could be read."""
    shown = 0
    for source in inputs.sources:
        outcome, descriptions = _describe_source(source, options)
        inputs.report(source, outcome)
        for lines in descriptions:
            show(lines, first=not shown)
            shown += 1
    return bool(shown) and not inputs.n_failed


def _describe_source(source: Source, options: Mapping[str, Any]) -> tuple[Outcome, list[list[str]]]:
    outcome, descriptions = Outcome(), []

    def describe(raster: xr.DataArray, _: Origins) -> None:
        title = f"{source.label}: {raster.name} ({file_format(source.path)})"
        body = (f"  {line}" for line in _lines(raster, options))
        descriptions.append(list(map(printable, (title, *body))))

    visit_rasters(source, options, outcome, describe)
    return outcome, descriptions if outcome.fingerprint else []


def _lines(raster: xr.DataArray, options: Mapping[str, Any]) -> Iterator[str]:
    grid = xhfdb.describe_grid(raster, dim=options.get("dim"), spacing=options.get("spacing"))
    if name := text_attribute(raster.attrs, "long_name"):
        yield f"{'long name':<13}{name}"
    yield f"{'units':<13}{text_attribute(raster.attrs, 'units') or 'not stated'}"
    yield from as_options(str(grid)).splitlines()
    yield f"{'CRS':<13}{_crs_name(raster)}"
    label = "coordinates"
    for key, coordinate in raster.coords.variables.items():
        if coordinate.ndim == 1:
            ends = plain_values(coordinate.values[[0, -1]]).tolist()
            texts = (f"{end:.8g}" if isinstance(end, float) else str(end) for end in ends)
            calendar = getattr(coordinate.values[0], "calendar", None)
            units = f"({calendar})" if calendar else coordinate.attrs.get("units", "")
            span = " to ".join(dict.fromkeys(texts))
            yield f"{label:<13}{key} {span} {'' if units == '1' else units}".rstrip()
            label = ""


def _crs_name(raster: xr.DataArray) -> str:
    definition = read_definition(raster)
    if definition is None:
        return "not stated"
    reference = parse_definition(definition)
    if reference is None:
        return "stated, but not understood"
    crs = reference.crs
    if crs.name.lower() in ("undefined", "unknown", "unnamed"):
        return str(crs.to_cf().get("grid_mapping_name", crs.type_name)).replace("_", " ")
    authority = crs.to_authority()
    return str(crs.name) + (f" ({':'.join(authority)})" if authority else "")
