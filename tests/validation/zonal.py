"""Bias and coverage of the zonal spectrum, on fields that are isotropic on the sphere."""

from functools import partial

import numpy as np

import xhfdb
from tests.validation.pairs import SHARED_PART, band_covers, draws, rejects
from tests.validation.reporting import Table, steps
from xhfdb import models, simulate

LATITUDES, LONGITUDES = np.arange(-88.75, 90, 2.5), np.arange(0, 360, 2.5)
RADIUS = 6371.0088
MODELS = {
    "rough": models.Exponential(sill=1, length_scale=1500),
    "smooth": models.Matern(sill=1, length_scale=800, smoothness=1.5),
}
MASKS = {
    "none": lambda shape, rng: np.ones(shape, bool),
    "30% land": lambda shape, rng: simulate.coastline(shape, fraction=0.3, rng=rng).values,
    "10% holes": lambda shape, rng: simulate.holes(shape, fraction=0.1, rng=rng).values,
}
RANGES = (slice(1, 3), slice(4, 15), slice(16, 72))


def true_spectrum(model, valid):
    """The transform of the covariance round each parallel, averaged by valid area."""
    cosines = np.cos(np.radians(LATITUDES))
    chords = 2 * RADIUS * cosines[:, None] * np.sin(np.radians(LONGITUDES) / 2)
    power = 2 * np.fft.rfft(model.covariance(chords), norm="forward").real[:, 1:]
    power[:, -1] /= 2
    return np.average(power, axis=0, weights=cosines * valid.sum(axis=1))


def outcomes(model, mask, runs, rng):
    """The result for each run and the truth, with one mask for all."""
    fields = simulate.latlon_field(LATITUDES, LONGITUDES, model, size=runs, rng=rng)
    valid = MASKS[mask](fields.shape[1:], rng)
    return xhfdb.zonal_spectrum(fields.where(valid)), true_spectrum(model, valid)


def one_slice(runs, seed):
    rng, rows = np.random.default_rng(seed), []
    for name, mask in steps([(name, mask) for name in MODELS for mask in MASKS], "zonal"):
        result, truth = outcomes(MODELS[name], mask, runs, rng)
        width = (result.ci_high - result.ci_low).median("realization")
        columns = (
            100 * ((result.ci_low <= truth) & (truth <= result.ci_high)).mean("realization"),
            100 * (result.estimate.mean("realization") / truth - 1),
            width / (3.92 * result.estimate.std("realization")),
            100 * (result.status != 0).mean("realization"),
        )
        band = band_covers(result, truth)
        for span in RANGES:
            covered, bias, width, flagged = (float(c.loc[span].mean()) for c in columns)
            figures = f"{covered:.1f}", f"{bias:+.1f}", f"{width:.2f}", f"{flagged:.0f}"
            rows.append([name, mask, f"{span.start} to {span.stop}", *figures, band])
    header = ["field", "gaps", "wavenumbers", "coverage, %", "bias, %", "width", "flagged, %"]
    yield Table("The zonal spectrum of one slice", [*header, "whole band, %"], rows)


def globes(model, strength, size, rng):
    fields = simulate.latlon_field(LATITUDES, LONGITUDES, model, size=size, rng=rng)
    return np.exp(strength * fields) if strength else fields


def two_slices(runs, seed):
    def figures(result, truth):
        covered = ((result.ci_low <= truth) & (truth <= result.ci_high)).mean("realization")
        by_span = (f"{100 * float(covered.loc[span].mean()):.1f}" for span in RANGES)
        return ", ".join(by_span), band_covers(result, truth)

    rows, by = [], "zonal_spectrum"
    cases = {name: (model, 0) for name, model in MODELS.items()}
    for name, case in steps((cases | {"lognormal": (MODELS["rough"], 0.7)}).items(), "pairs"):
        one, two, _, first, second = draws(partial(globes, *case), runs, seed, 3)
        ratio, related = xhfdb.compare(first, second, by), xhfdb.coherence(first, second, by)
        rows.append([name, *figures(ratio, 1), rejects(ratio), *figures(related, SHARED_PART)])
        rows[-1] += [rejects(call(one, two, by)) for call in (xhfdb.coherence, xhfdb.compare)]
        alone = xhfdb.zonal_spectrum(one)
        rows[-1] += figures(alone, alone.estimate.mean("realization"))
    header = ["field", "ratio covers", "band", "rejects", "coherence covers", "band", "rejects"]
    header += ["unrelated: ratio rejects", "one globe covers", "band"]
    yield Table("Two globes by zonal spectrum, in percent, for three ranges of bins", header, rows)


STUDIES = {"one_slice": one_slice, "two_slices": two_slices}
RUNS = 1000
