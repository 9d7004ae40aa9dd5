"""The wavelength at which a curve, coming from long waves, first falls to a threshold."""

import numpy as np

from xhfdb._numerics.arrays import Array
from xhfdb._statistics.statistic import Columns

_LARGEST_LOGARITHM = 30.0
# Spectra are taken to be no steeper than this in placing a bin's power.
_STEEPEST = 8.0


def typical_wavelengths(wavelengths: Array, widths: Array, spectrum: Array) -> Array:
    """Where the power of each bin lies, which on a red spectrum is beyond its centre.

    The bins run along the last axis, and ``widths`` are logarithmic.
    """
    if len(wavelengths) < 2:
        return np.broadcast_to(wavelengths, spectrum.shape)
    slope = np.gradient(np.log(spectrum), -np.log(wavelengths), axis=-1)
    slope = np.clip(np.nan_to_num(slope, nan=-1), -_STEEPEST, _STEEPEST)
    return np.asarray(wavelengths * np.exp(-(slope + 1) * widths**2 / 12))


def resolution_columns(wavelengths: Array, margins: Array, power: float) -> Columns:
    """The crossing of the estimate, and those of its lower and upper limit on either side of it.

    ``margins`` hold the three curves as multiples of the threshold. Between bins, their logarithms
    are linear in this ``power`` of the wavenumber. The crossing is NaN if it lies outside the
    bins. A limit is then the first or last wavelength, or is open: 0 or infinite.
    """
    estimate, low, high = (
        np.log(own).clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM) for own in margins
    )
    present = ~np.isnan(estimate)
    count = present.sum(axis=-1, keepdims=True)
    order = np.argsort(~present, axis=-1, kind="stable")
    wavelengths, estimate, low, high = (
        np.take_along_axis(np.broadcast_to(own, present.shape), order, axis=-1)
        for own in (wavelengths, estimate, low, high)
    )
    index = np.arange(present.shape[-1])

    def first_fallen(curve: Array) -> Array:
        return np.where((curve <= 0) & (index < count), index, count).min(axis=-1, keepdims=True)

    def crossing(curve: Array, fallen: Array, before: float | None, after: float | None) -> Array:
        """Between the bin ``fallen`` and the last; None stands for the nearest bin's wavelength."""
        around = np.clip(fallen + np.array([-1, 0]), 0, np.maximum(count - 1, 0))
        ends, heights = (np.take_along_axis(own, around, axis=-1) for own in (wavelengths, curve))
        share = np.nan_to_num(
            heights[..., 0] / (heights[..., 0] - heights[..., 1]), posinf=0, neginf=0
        )
        found = ends[..., 0] * (1 + share * ((ends[..., 0] / ends[..., 1]) ** power - 1)) ** (
            -1 / power
        )
        for outside, value in ((fallen == 0, before), (fallen == count, after)):
            found = found if value is None else np.where(outside[..., 0], value, found)
        return np.where(count[..., 0] > 0, found, np.nan)

    fallen = first_fallen(estimate)
    # A wide interval at the longest waves says nothing of a crossing further on.
    last_clear = np.where((low > 0) & (index < fallen), index + 1, 0).max(axis=-1, keepdims=True)
    return {
        "resolution": crossing(estimate, fallen, np.nan, np.nan),
        "resolution_low": crossing(high, first_fallen(high), None, 0.0),
        "resolution_high": crossing(low, last_clear, np.inf, None),
    }
