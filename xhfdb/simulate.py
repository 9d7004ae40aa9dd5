"""Seeded random fields with known covariance, and masks, for studies of coverage and power.

Examples
--------
>>> from xhfdb import models, simulate
>>> model = models.Exponential(sill=1, length_scale=5)
>>> fields = simulate.gaussian_field((64, 64), model, size=10, rng=0)
>>> fields.where(simulate.coastline((64, 64), 0.25, rng=1)).count().item()
30720
"""

from xhfdb._simulation.gamma import gamma_covariance, gamma_field
from xhfdb._simulation.gaussian import gaussian_covariance, gaussian_field
from xhfdb._simulation.latlon import latlon_field
from xhfdb._simulation.masks import coastline, holes
from xhfdb._simulation.transformed import transformed_covariance, transformed_field

__all__ = [
    "coastline",
    "gamma_covariance",
    "gamma_field",
    "gaussian_covariance",
    "gaussian_field",
    "holes",
    "latlon_field",
    "transformed_covariance",
    "transformed_field",
]
