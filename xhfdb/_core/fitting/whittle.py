"""The debiased Whittle fit, with its score written as local products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xhfdb._core.arrays import Array, Shape
from xhfdb._core.fitting.family import Coordinates, Family, Scales
from xhfdb._core.fitting.inference import Fit, assess
from xhfdb._core.fitting.optimiser import Problem, Solution, minimise
from xhfdb._core.fitting.periodogram import ExpectedPeriodogram, LagVectors, LagWindow, differences
from xhfdb._core.fitting.residuals import lost_to_trend
from xhfdb._core.fitting.rows import domain_extent, row_quadrature
from xhfdb._core.ground import GroundMetric
from xhfdb._core.procedure import Batch, Procedure
from xhfdb._core.refined.evidence import GaussianPart, RefinedEvidence
from xhfdb._core.refined.filtered import Channel
from xhfdb._core.refined.gaussian import Carrier, GaussianModel
from xhfdb._core.refined.lattice import BlockChoice
from xhfdb._core.refined.procedure import LagProcedure, Summary
from xhfdb._core.refined.whitening import Torus
from xhfdb._core.status import Status

SHORTEST_SIDE = 8
_FEWEST_STEPS = 32
# The first window only finds a start. The next doubles while the fitted correlation at a quarter
# of its reach is above the last figure, up to the third figure or a quarter of the grid.
_FIRST_REACH = 24
_USUAL_REACH = 128
_LONGEST_REACH = 256
_CORRELATION_LEFT = 0.1
# Ordinates far below the mean hold mostly leakage, which rests on the few cells along edges. Their
# weight levels off at this multiple of the mean times the root of the share of such cells.
_FLOOR = 0.5
_BYTES_PER_CELL = 700


@dataclass(frozen=True)
class _Scores:
    """The fits of a batch of slices, and the local products of their influences."""

    fits: list[Fit]
    products: Array
    gaussian: tuple[GaussianPart, ...]
    rung: Array | None


class WhittleProcedure(Procedure[tuple[list[Fit], RefinedEvidence]]):
    """Fit each slice, and gather evidence on the errors of its parameters."""

    slice_bytes_per_cell = _BYTES_PER_CELL

    def __init__(
        self,
        family: Family,
        metric: GroundMetric,
        shape: Shape,
        *,
        degree: int,
        block: BlockChoice | None = None,
    ) -> None:
        self.family, self.metric, self.shape, self.degree = family, metric, shape, degree
        self.levels = LagProcedure([], shape, degree=degree, block=block)
        self.tiling = self.levels.tiling
        reaches = [_FIRST_REACH, _USUAL_REACH]
        while reaches[-1] < min(max(shape), max(_LONGEST_REACH, max(shape) // 4)):
            reaches.append(2 * reaches[-1])
        self.windows = [LagWindow(shape, reach) for reach in reaches]
        padded = np.add(shape, self.windows[-1].sides)
        self.torus = Torus(tuple(scipy.fft.next_fast_len(int(n), real=True) for n in padded))

    def summarise_tile(self, values: Array, region: tuple[slice, ...]) -> Summary:
        return self.levels.summarise_tile(values, region)

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        return self.levels.merge(summaries)

    def summarise_slices(self, values: Array) -> _Scores:
        rung = self.levels.summarise_slices(values)
        values = np.where(self.metric.usable[:, None], values, np.nan)
        channels = [Channel(steps, self.torus) for steps in differences(values)]
        vectors: dict[LagWindow, LagVectors] = {}
        fits, windows = zip(
            *(
                _Slice(self, values[index], channels, index, vectors).fit()
                for index in range(len(values))
            ),
            strict=True,
        )
        whole = LagWindow(self.shape, max(self.shape)).torus
        count = len(self.family.free) + 1
        cells = (channels[0].cells + channels[1].cells) / 2
        pair_shares = (channels[0].pairs + channels[1].pairs) / whole.spread(2 * cells)
        pair_shares = np.broadcast_to(pair_shares, (len(values), *self.torus.shape))
        products, weights = [], []
        for row in range(count):
            kernels = [
                (window, window.kernel(fit.influence[row]))
                for fit, window in zip(fits, windows, strict=True)
            ]
            padded = np.array([window.place(kernel, self.torus) for window, kernel in kernels])
            local = sum(channel.quadratic_form(padded)[1] for channel in channels)
            products.append(self.levels.lattice.sum_cells(np.asarray(local)))
            for (window, kernel), shares in zip(kernels, pair_shares, strict=True):
                weights.append(whole.forward(window.place(kernel * window.cut(shares), whole)).real)

        spectrum = sum(whole.power(channel.values) for channel in channels) / whole.spread(cells)
        mask_power = whole.power(channels[0].valid / 2 + channels[1].valid / 2)
        # Every slice has weights of its own, and picks them out from those of the batch.
        own = np.eye(len(weights)).reshape(count, len(values), -1).swapaxes(0, 1)
        gaussian = tuple(
            GaussianPart(
                GaussianModel(
                    torus=whole,
                    spectrum=part,
                    carriers=(Carrier(part, 1.0),),
                    mask_power=mask_power,
                    cells=cells,
                    weights=np.array(weights),
                    differenced=np.zeros(len(weights), bool),
                ),
                own * cells[:, None, None],
            )
            for part in _gradient_spectra(spectrum, whole)
        )
        return _Scores(list(fits), np.stack(products, axis=1), gaussian, rung)

    def finish(
        self, tiles: Summary, slices: _Scores, batch: Batch
    ) -> tuple[list[Fit], RefinedEvidence]:
        facts = self.levels.field_facts(tiles, slices.rung, batch)
        shape = slices.products.shape[:2]
        return slices.fits, RefinedEvidence(
            values=np.zeros(shape),
            status=np.broadcast_to(facts.status[:, None], shape),
            n_valid=facts.n_valid,
            products=slices.products,
            gaussian=slices.gaussian,
            domain=facts.domain,
            linear=False,
        )


def _gradient_spectra(spectrum: Array, torus: Torus) -> list[Array]:
    """Split the differences' spectrum into those along y and x, and √2 times their cross spectrum.

    Products of the two differences vary as the sum of three independent fields' would, with these
    spectra. The total is that of one field, but it reaches further, so blocks see less of it.
    """
    omega = torus.frequencies()
    down, along = (np.sin(line / 2) for line in omega)
    gain = down**2 + along**2
    along_y = np.divide(down**2, gain, out=np.full(gain.shape, 0.5), where=gain > 0)
    # At the Nyquist frequency the cross spectrum has no sign.
    sign = np.prod(np.broadcast_arrays(*(np.sign(np.sin(line).round(12)) for line in omega)), 0)
    cross = np.where(gain > 0, sign, 1) * np.sqrt(2 * along_y * (1 - along_y))
    return [spectrum * share for share in (along_y, 1 - along_y, cross)]


class _Slice:
    """The fit of one slice. ``vectors`` keeps what the slices of a batch can share."""

    def __init__(
        self,
        procedure: WhittleProcedure,
        values: Array,
        channels: list[Channel],
        index: int,
        vectors: dict[LagWindow, LagVectors],
    ) -> None:
        self.procedure, self.vectors = procedure, vectors
        self.valid = ~np.isnan(values)
        self.pairs = [channel.pairs[min(index, len(channel.pairs) - 1)] for channel in channels]
        self.sums = channels[0].covariance[index] * self.pairs[0]
        self.sums += channels[1].covariance[index] * self.pairs[1]
        self.counts = sum(self.pairs)
        metric = procedure.metric
        self.steps, self.row_shares = metric.typical[None], np.ones(1)
        if not metric.uniform:
            by_row = metric.steps.reshape(1, -1, 4)
            steps, shares = row_quadrature(self.valid.sum(axis=1)[None], by_row)
            self.steps, self.row_shares = steps.reshape(-1, 2, 2), shares[0]
            self.vectors = {}

    def fit(self) -> tuple[Fit, LagWindow]:
        procedure, family = self.procedure, self.procedure.family
        first, *later = procedure.windows
        if min(pairs[0, 0] for pairs in self.pairs) < _FEWEST_STEPS or not self.sums[0, 0] > 0:
            return Fit.failed(family, len(first.shares), Status.TOO_SPARSE), first
        cells = int(np.count_nonzero(self.valid))
        scales = Scales(
            distance=float(np.linalg.norm(procedure.metric.typical, axis=1).mean()),
            semivariance=self.sums[0, 0] / self.counts[0, 0] / 2,
            extent=domain_extent(procedure.metric, cells),
            cells=cells,
        )
        coordinates = Coordinates(family, scales)
        solution = minimise(self._problem(first), coordinates, coordinates.starts())
        for window in later:
            if window is later[-1] or self._suffices(window, coordinates, solution):
                break
        problem = self._problem(window)
        solution = minimise(problem, coordinates, [solution.point])
        if procedure.degree and solution.converged:
            lost = window.transform(window.cut(self._lost_to_trend(coordinates, solution)))
            assert problem.floor is not None
            restored = np.maximum(problem.observed + lost, -problem.floor / 2)
            problem = replace(problem, observed=restored)
            solution = minimise(problem, coordinates, [solution.point])
        return assess(problem, coordinates, solution, window.octaves), window

    def _problem(self, window: LagWindow) -> Problem:
        if window not in self.vectors:
            isotropic = not self.procedure.family.anisotropic
            self.vectors[window] = LagVectors.build(window, self.steps, isotropic=isotropic)
        vectors, counts = self.vectors[window], self.counts
        pairs = [window.cut(pairs) for pairs in self.pairs]
        at_edges = 1 - (counts[0, 1] + counts[1, 0]) / (2 * counts[0, 0])
        return Problem(
            observed=window.transform(window.cut(self.sums)),
            east=vectors.east,
            north=vectors.north,
            expect=ExpectedPeriodogram(window, vectors.index, self.row_shares, pairs),
            whitening=np.sqrt(window.shares * counts[0, 0] / 4),
            floor=_FLOOR * math.sqrt(at_edges) * self.sums[0, 0],
        )

    def _suffices(self, window: LagWindow, coordinates: Coordinates, solution: Solution) -> bool:
        values = coordinates.values(solution.point)
        if "length_scale" not in values:
            return True
        east, north = (self.procedure.metric.typical * window.reach / 4).T
        return bool(1 - coordinates.curve(east, north, values).min() < _CORRELATION_LEFT)

    def _lost_to_trend(self, coordinates: Coordinates, solution: Solution) -> Array:
        procedure, values = self.procedure, coordinates.values(solution.point)
        along_y, along_x = procedure.metric.typical

        def semivariance(down: Array, along: Array) -> Array:
            east, north = (down * along_y[part] + along * along_x[part] for part in (0, 1))
            return procedure.family.semivariance(east, north, **values)

        return lost_to_trend(self.valid, procedure.degree, semivariance, procedure.torus)
