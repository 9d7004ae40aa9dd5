"""The joint law of normal scores, against closed forms and fresh draws."""

import numpy as np
import pytest
import scipy.special
import scipy.stats

from xhfdb._inference.correlated_scores import CorrelatedScores

KNOWN = np.array([np.inf])


def equicorrelated(count, correlation):
    return correlation + (1 - correlation) * np.eye(count)


@pytest.mark.parametrize(("correlation", "independent"), [(0, 8), (1, 1)])
def test_the_band_is_sidaks_for_independent_scores_and_pointwise_for_equal_ones(
    correlation, independent
):
    law = CorrelatedScores.of(equicorrelated(8, correlation)[None], np.ones((1, 8), bool), KNOWN)
    miss = 1 - law.pointwise_level(0.95).item()
    assert miss == pytest.approx(1 - 0.95 ** (1 / independent), rel=0.15)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_the_test_has_its_size_although_a_score_is_missing(correlation):
    runs, matrix = 1500, equicorrelated(6, correlation)
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(6), matrix, runs)
    scores[:, 2] = np.nan
    law = CorrelatedScores.of(
        np.broadcast_to(matrix, (runs, 6, 6)), ~np.isnan(scores), KNOWN.repeat(runs)
    )
    pvalues = law.pvalue(2 * scipy.special.ndtr(-np.abs(scores)), np.sign(scores))
    for level in (0.05, 0.3):
        assert scipy.stats.binomtest(int((pvalues < level).sum()), runs, level).pvalue > 0.005


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_the_test_has_its_size_for_the_means_of_a_small_sample(correlation):
    runs, count, matrix = 2500, 8, equicorrelated(5, correlation)
    samples = np.random.default_rng(1).multivariate_normal(np.zeros(5), matrix, (runs, count))
    tests = scipy.stats.ttest_1samp(samples, 0, axis=1)
    correlations = np.array([np.corrcoef(own.T) for own in samples])
    law = CorrelatedScores.of(correlations, np.ones((runs, 5), bool), np.full(runs, count - 1))
    assert 0.035 < (law.pvalue(tests.pvalue, np.sign(tests.statistic)) < 0.05).mean() < 0.065


def test_one_score_keeps_its_own_pvalue():
    law = CorrelatedScores.of(np.ones((1, 1, 1)), np.ones((1, 1), bool), KNOWN)
    assert law.pvalue(np.array([[0.0123]]), np.ones((1, 1))) == 0.0123
    assert law.pointwise_level(0.9).item() == pytest.approx(0.9)
