"""The wavelength at which a curve, coming from long waves, first falls to a threshold."""

import numpy as np

from xhfdb._numerics.arrays import Array
from xhfdb._statistics.statistic import Columns

_LARGEST_LOGARITHM = 30.0
# Spectra are taken to be no steeper than this in placing a bin's power.
_STEEPEST = 8.0
# The limits bend between two bins, and are traced in so many steps.
_STEPS = 16
# No amount of data shows a curve's shape between two bins. Blurs that are sharper or softer than a
# Gaussian move the crossing by up to this times the squared logarithm of the bins' ratio.
_ERROR_OF_SHAPE = 0.3


def typical_wavelengths(wavelengths: Array, widths: Array, spectrum: Array) -> Array:
    """Where the power of each bin lies, which on a red spectrum is beyond its centre.

    The bins run along the last axis, and ``widths`` are logarithmic.
    """
    if len(wavelengths) < 2:
        return np.broadcast_to(wavelengths, spectrum.shape)
    slope = np.gradient(np.log(spectrum), -np.log(wavelengths), axis=-1)
    slope = np.clip(np.nan_to_num(slope, nan=-1), -_STEEPEST, _STEEPEST)
    return np.asarray(wavelengths * np.exp(-(slope + 1) * widths**2 / 12))


def resolution_columns(
    wavelengths: Array, margins: Array, next_correlation: Array, power: float
) -> Columns:
    """The crossing of the estimate, and those of its lower and upper limit on either side of it.

    ``margins`` hold the three curves as multiples of the threshold. Between bins, their logarithms
    are linear in this ``power`` of the wavenumber. The crossing is NaN if it lies outside the
    bins. A limit is then the first or last wavelength, or is open: 0 or infinite.
    """
    logs = np.log(margins).clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)
    present = ~np.isnan(logs[0])
    order = np.argsort(~present, axis=-1, kind="stable")
    by_bin = [
        np.take_along_axis(np.broadcast_to(own, present.shape), order, axis=-1)
        for own in (wavelengths, next_correlation, *logs)
    ]
    wavelengths, estimate, low, high = _between_bins(power, *by_bin)
    count = np.maximum((present.sum(axis=-1, keepdims=True) - 1) * _STEPS + 1, 0)
    index = np.arange(estimate.shape[-1])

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
    # A wide interval at long waves says nothing of a crossing that follows a plain lead. But a
    # curve that hovers at the threshold clears it now and then by chance.
    clear = (low > 0) & (index < fallen)
    plain = np.where(clear & (2 * low > estimate), index, 0).max(axis=-1, keepdims=True)
    start = np.maximum(plain, clear.argmax(axis=-1, keepdims=True))
    doubted = np.minimum(first_fallen(np.where(index < start, 1, low)), fallen)
    found = crossing(estimate, fallen, np.nan, np.nan)
    limits = {
        "resolution_low": crossing(high, first_fallen(high), None, 0.0),
        "resolution_high": crossing(low, doubted, np.inf, None),
    }
    around = np.clip((fallen - 1) // _STEPS + np.array([0, 1]), 0, present.shape[-1] - 1)
    gap = np.diff(np.log(np.take_along_axis(by_bin[0], around, axis=-1)))[..., 0]
    for sign, (name, limit) in zip((-1, 1), limits.items(), strict=True):
        reach = np.hypot(np.log(limit / found), _ERROR_OF_SHAPE * gap**2)
        limits[name] = np.where(np.isfinite(reach), found * np.exp(sign * reach), limit)
    return {"resolution": found} | limits


def _between_bins(
    power: float, wavelengths: Array, correlation: Array, estimate: Array, *limits: Array
) -> list[Array]:
    """The wavelengths and curves at `_STEPS` times as many points.

    A point between two bins is a mean of both, so its limits are nearer unless they err alike.
    """
    index, step = np.divmod(np.arange((estimate.shape[-1] - 1) * _STEPS + 1), _STEPS)
    later, share = index + (step > 0), step / _STEPS

    def parts(curve: Array) -> tuple[Array, Array]:
        return (1 - share) * curve[..., index], share * curve[..., later]

    curves = [np.add(*parts(wavelengths**-power)) ** (-1 / power), np.add(*parts(estimate))]
    alike = np.nan_to_num(correlation[..., index], nan=1).clip(0, 1)
    for sign, limit in zip((-1, 1), limits, strict=True):
        one, two = parts(np.abs(limit - estimate))
        curves.append(curves[1] + sign * np.sqrt(one**2 + two**2 + 2 * alike * one * two))
    return curves
