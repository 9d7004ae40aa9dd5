"""The figure that suits a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from xhfdb._display.reading import is_result
from xhfdb.plot._curves import radial_spectrum, variogram
from xhfdb.plot._ellipses import ellipses
from xhfdb.plot._frame import map_dimensions
from xhfdb.plot._intervals import blocks, bootstrap, intervals
from xhfdb.plot._rose import rose
from xhfdb.plot._source import Data, only_result
from xhfdb.plot._spectrum import spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES: dict[str, Callable[..., Axes]] = {
    "bootstrap_distribution": bootstrap,
    "periodogram": spectrum,
    "radial_spectrum": radial_spectrum,
    "select_block": blocks,
    "spectral_density": spectrum,
    "variogram": variogram,
}
# A variogram in more directions than this is easier to read as a rose.
_MOST_AZIMUTHS = 6


def auto(data: Data, **options: Any) -> Axes:
    """Draw the figure that suits a result; ``result.hfdb.plot()`` calls this.

    Parameters
    ----------
    data : DataArray or Dataset
        The result of any analysis. A raster gives its `spectrum`.
    **options
        Those of the figure that is chosen, such as ``ax``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xhfdb
    >>> auto(xhfdb.hfdb_ci(xhfdb.simulate.gamma_field((40, 40), rng=0))).get_xlabel()
    'lag in cells, as (x, y)'
    """
    return _choose(data, options)(data, **options)


def _choose(data: Data, options: dict[str, Any]) -> Callable[..., Axes]:
    if not is_result(data):
        return spectrum
    result = only_result(data)
    analysis = result.attrs["analysis"]
    if "x" in options or "quantity" in options:
        return intervals
    if analysis == "anisotropy" and "ratio" in result:
        if result["ratio"].size == 1:
            return rose
        return ellipses if map_dimensions(result["ratio"]) else intervals
    if analysis == "variogram" and result.sizes.get("azimuth", 1) > _MOST_AZIMUTHS:
        return variogram if "fit" in options else rose
    return _FIGURES.get(analysis, intervals)
