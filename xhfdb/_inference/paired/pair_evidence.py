"""Evidence from the local products of several fields on one grid."""

from dataclasses import dataclass, replace

import numpy as np

from xhfdb._inference.paired.pair_model import PairMoments
from xhfdb._inference.refined import tuning
from xhfdb._inference.refined.refined_evidence import RefinedEvidence
from xhfdb._inference.refined.variance import Spread, pick
from xhfdb._numerics.caching import cached_property

# One over the degrees of freedom is the first figure times that of one field's contrast. To it is
# added the second times that of the blocks, for each time over that their variance is scaled up
# for what lies beyond them, as far as the third. Tuned on the fields of ``pairs``.
_NOISE_OF_BLOCKS, _NOISE_OF_UNSEEN, _MOST_UNSEEN = 0.8, 0.28, 9.0


@dataclass(frozen=True, kw_only=True)
class PairEvidence(RefinedEvidence):
    """Blocks give the scale of the whole variance, so their noise reaches the part they miss."""

    @cached_property
    def spread(self) -> Spread:
        spread, moments = super().spread, self._moments
        assert isinstance(moments, PairMoments)
        seen = pick(moments.seen, spread.size)
        unseen = np.fmin(moments.variance / np.clip(seen, 0, moments.variance) - 1, _MOST_UNSEEN)
        noise = _NOISE_OF_BLOCKS / spread.contrast_freedom
        noise += _NOISE_OF_UNSEEN * unseen / spread.degrees_of_freedom
        gaussian = np.where(self.is_ratio, moments.if_cancelling, moments.if_independent)
        freedom = np.maximum(1 / noise, tuning.FEWEST_DEGREES)
        return replace(spread, contrast_freedom=freedom, gaussian_variance=gaussian)
