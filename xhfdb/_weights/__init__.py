"""Weights as users write them, and their translation to one grid."""

from xhfdb._weights.band import Band
from xhfdb._weights.resolve import WeightLike, WeightSet, needs_metric, resolve_weights
from xhfdb._weights.weight import Weight

__all__ = ["Band", "Weight", "WeightLike", "WeightSet", "needs_metric", "resolve_weights"]
