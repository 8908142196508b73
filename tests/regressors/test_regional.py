"""The regional terms of counts, on a scale that is not the probit's."""

import pickle

import numpy as np
from numpy.testing import assert_allclose

from sktime_bin._regressors.regional import PeerMeans, Scale
from sktime_bin.peers import Neighbours

COUNTS = np.random.default_rng(0).poisson(20, size=(12, 3, 2)).astype(float)
IN_A_ROW = Neighbours([(0, 1), (1, 2)])
DIFFERENCE = Scale(lambda found, expected, count: (found - expected) / np.maximum(count, 1), 20.0)


def means_of(counts):
    return PeerMeans.of(("region", "richness", IN_A_ROW), counts, np.arange(12), DIFFERENCE)


def test_the_terms_of_counts_follow_their_formulas():
    region, richness, nearby = (term[-1] for term in means_of(COUNTS).regressors())
    past = COUNTS[-2::-1]
    recent, long_run = (0.5 ** (np.arange(11) / half_life) for half_life in (0.5, 20))
    usual = (long_run @ past.sum(axis=1) + 20) / (3 * long_run.sum() + 1)
    lately = (recent @ past.sum(axis=1) + usual) / (3 * recent.sum() + 1)
    assert_allclose(region[0], lately - usual)
    by_unit = np.average(past, axis=0, weights=long_run)
    assert_allclose(richness, (by_unit - by_unit.mean(axis=0))[:, ::-1])
    assert_allclose(nearby, [past[0, 1], (past[0, 0] + past[0, 2]) / 2, past[0, 1]])


def test_a_step_with_a_gap_agrees_with_the_whole_timeline():
    counts = COUNTS.copy()
    counts[10, 1] = np.nan
    whole = means_of(counts)
    stepped = whole.in_periods([10]).after(counts[[10]])
    for found, expected in zip(stepped.regressors(), whole.regressors(), strict=True):
        assert_allclose(found, expected[[11]])


def test_neighbours_pickle_under_their_public_path():
    saved = pickle.dumps(IN_A_ROW)
    assert b"sktime_bin.peers" in saved and b"_regressors" not in saved
    assert repr(pickle.loads(saved)) == repr(IN_A_ROW)
