"""From the arguments of a radial spectrum to its bins and sectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhfdb._numerics.arrays import Array, Shape
from xhfdb._numerics.ground import GroundMetric
from xhfdb._numerics.rings import Ring, WaveVectors
from xhfdb._weights.band import wave_vectors
from xhfdb.errors import GridError, OptionError

_BIN_RATIO = math.sqrt(2)
# The first default bin holds this many Fourier frequencies, which leaves room for gaps, and its
# waves fit this many times across the grid in every direction.
_FEWEST_FREQUENCIES = 100
_FEWEST_CYCLES = 2
# Aliasing lifts the last octave, so the default slope leaves it out if this many bins remain.
_FEWEST_SLOPE_BINS = 3
# A typical row sets the default bins if no other row's cells differ by more than this factor.
_LARGEST_STRETCH = 2.0
# Limits that were copied from a printed result still count as the same.
_SLACK = 1e-3


@dataclass(frozen=True)
class RadialDesign:
    """Bins of wavenumber, the same in each sector."""

    edges: Array
    slope_bins: slice
    azimuths: Array | None  # the sectors' centres
    tolerance: float  # half a sector's width

    @classmethod
    def choose(
        cls,
        bins: int | Array | None,
        sectors: tuple[Array | None, float],
        slope_range: Array | None,
        shape: Shape,
        metrics: Sequence[GroundMetric],
    ) -> "RadialDesign":
        """The default bins suit the first metric, and end at a wavenumber that all resolve."""
        nyquist = min(wave_vectors(metric).nyquist for metric in metrics)
        if bins is None or isinstance(bins, int):
            nyquist = min(nyquist, _default_nyquist(metrics[0]))
            count = _trusted_bins(metrics[0], shape, nyquist, sectors[1] / 90)
            bins = np.geomspace(nyquist / _BIN_RATIO**count, nyquist, (bins or count) + 1)
        return cls(bins, _slope_bins(slope_range, bins, nyquist), *sectors)

    @property
    def shape(self) -> Shape:
        """That of one slice's curves."""
        sectors = () if self.azimuths is None else self.azimuths.shape
        return (*sectors, len(self.edges) - 1)

    @property
    def slope_edges(self) -> Array:
        """The edges of the bins that the slope is fitted to."""
        return self.edges[self.slope_bins.start : self.slope_bins.stop + 1]

    def shares(self, metric: GroundMetric) -> Array:
        """The share of a grid's Fourier frequencies that lies in each bin."""
        areas = np.pi * np.diff(self.edges**2) * self.tolerance / 90
        return np.broadcast_to(areas * abs(np.linalg.det(metric.typical)), self.shape)

    def rings(self, metric: GroundMetric, shape: Shape) -> list[Ring]:
        """The bins on one grid, sector by sector; a GridError if it cannot resolve them."""
        waves = wave_vectors(metric)
        if self.edges[-1] > waves.nyquist * (1 + _SLACK):
            raise GridError(
                f"The bins reach {self.edges[-1]:.4g}, beyond {waves.nyquist:.4g}, the highest "
                f"wavenumber that the grid resolves in every direction ({cycle_unit(waves)}). "
                "End them there, or leave bins out."
            )
        sectors: list[Any] = [None]
        if self.azimuths is not None and self.tolerance < 90:
            sectors = [(a - self.tolerance, 2 * self.tolerance, waves) for a in self.azimuths.flat]
        elif self.azimuths is not None:
            sectors *= self.azimuths.size
        limits = list(zip(self.edges[:-1], self.edges[1:], strict=True))
        rings = [Ring(low, high, waves, sector) for sector in sectors for low, high in limits]
        for ring in rings:
            if not ring.holds_frequency(shape):
                raise GridError(
                    f"The bin from {ring.low:.4g} to {ring.high:.4g} ({cycle_unit(waves)}) holds "
                    f"no Fourier frequency of this grid of {shape[0]} x {shape[1]} cells, whose "
                    f"lowest is {waves.limits(shape)[0]:.4g}. Use fewer or wider bins and sectors, "
                    "or a larger region."
                )
        return rings


def row_stretch(metric: GroundMetric) -> float:
    """The largest factor between a row's step and a typical row's, either way."""
    ratios = np.linalg.norm(metric.steps[metric.usable], axis=-1) / np.linalg.norm(
        metric.typical, axis=-1
    )
    return float(max(ratios.max(), 1 / max(ratios.min(), 1e-12)))


def lowest_wavenumber(metric: GroundMetric, shape: Shape) -> float:
    """That of the longest waves that fit across the grid often enough in every direction."""
    area = abs(np.linalg.det(metric.typical)) * math.prod(shape)
    longest_side = (np.linalg.norm(metric.typical, axis=-1) * shape).max()
    curved = (1 + _SLACK) / wave_vectors(metric).longest_wave
    return float(max(_FEWEST_CYCLES * longest_side / area, curved))


def _default_nyquist(metric: GroundMetric) -> float:
    """That of a typical row; but of the coarsest where rows differ widely, as on a globe."""
    waves = wave_vectors(metric)
    if row_stretch(metric) <= _LARGEST_STRETCH:
        return waves.nyquist
    return float(0.5 / np.linalg.norm(metric.steps[metric.usable], axis=-1).max())


def _trusted_bins(metric: GroundMetric, shape: Shape, nyquist: float, share: float) -> int:
    """How many bins fit below Nyquist before one holds too few frequencies; at least two."""
    area = abs(np.linalg.det(metric.typical)) * math.prod(shape)
    lowest = max(
        math.sqrt(_FEWEST_FREQUENCIES / (share * area * math.pi * (_BIN_RATIO**2 - 1))),
        lowest_wavenumber(metric, shape),
    )
    return max(2, math.floor(math.log(nyquist / lowest, _BIN_RATIO) + _SLACK))


def _slope_bins(limits: Array | None, edges: Array, nyquist: float) -> slice:
    if limits is None:
        unaliased = int(np.count_nonzero(edges[1:] <= nyquist / 2 * (1 + _SLACK)))
        return slice(0, min(max(unaliased, _FEWEST_SLOPE_BINS), len(edges) - 1))
    centres = np.sqrt(edges[:-1] * edges[1:])
    (inside,) = np.nonzero(
        (centres >= limits[0] * (1 - _SLACK)) & (centres <= limits[1] * (1 + _SLACK))
    )
    if len(inside) < 2:
        raise OptionError(
            f"slope_range={tuple(limits.tolist())} holds the centres of {len(inside)} bins, and a "
            "slope "
            f"needs two. The bins run from {edges[0]:.4g} to {edges[-1]:.4g} in wavenumber, which "
            "is one over the wavelength. Widen the range, or give other bins."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def cycle_unit(waves: WaveVectors) -> str:
    return "cycles per " + ("grid unit" if waves.units == "1" else waves.units.removesuffix("s"))
