"""The refined method's one door: from quantities to the procedure that gathers their evidence."""

from functools import partial

from xhfdb._inference import quantities as kinds
from xhfdb._inference.evidence import Evidence
from xhfdb._inference.refined.lag_procedure import LagProcedure, Settings, product_lattice
from xhfdb._inference.refined.lattice import BlockChoice
from xhfdb._inference.refined.rectangles import RectangleProcedure
from xhfdb._inference.refined.ring_products import RingProcedure
from xhfdb._inference.refined.scores import ScoreProcedure
from xhfdb._inference.refined.spectral_means import SpectralMeansProcedure
from xhfdb._inference.refined.terms import LagTerms
from xhfdb._inference.zonal_rows import ZonalPowers, ZonalProcedure
from xhfdb._numerics.procedure import Procedure

__all__ = ["BlockChoice", "Settings", "product_lattice", "refined_procedure"]


def refined_procedure(quantities: kinds.Quantities, settings: Settings) -> Procedure[Evidence]:
    """The work that gives evidence on the quantities, in their order."""
    match quantities:
        case kinds.Semivariances(terms=terms, widths=None):
            return LagProcedure(terms, settings, count_by_row=True)
        case kinds.Semivariances(terms=terms, widths=widths) if widths is not None:
            conclude = partial(LagTerms.evidence_without_drift, widths=widths)
            return LagProcedure(terms, settings, conclude, count_by_row=True)
        case kinds.BinSemivariances(bins=bins):
            return RingProcedure(bins, settings)
        case kinds.ZonedSemivariances(terms=terms, zones=zones, vectors=vectors):
            by_zones = partial(LagTerms.evidence_by_zones, zones=zones, vectors=vectors)
            return LagProcedure(terms, settings, by_zones)
        case kinds.RowContrasts(terms=terms, table=table):
            kinds.check_enough_pairs([term.lags[0] for term in terms], settings.shape)
            return LagProcedure(terms, settings, partial(LagTerms.evidence_by_rows, weights=table))
        case kinds.RectangleTerms(rectangles=rectangles):
            kinds.check_enough_pairs([rectangle.lag for rectangle in rectangles], settings.shape)
            return RectangleProcedure(rectangles, settings)
        case ZonalPowers():
            return ZonalProcedure(
                quantities, estimates_only=settings.estimates_only, fields=settings.fields
            )
        case kinds.DifferenceSpectrum():
            return ScoreProcedure(quantities, settings)
    lags = [lag for w in quantities.weights for lag in (*w.covariances, *w.semivariances)]
    kinds.check_enough_pairs(lags or [(0,) * len(settings.shape)], settings.shape)
    return SpectralMeansProcedure(quantities.weights, settings)
