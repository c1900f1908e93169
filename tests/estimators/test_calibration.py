"""The classifier's calibration: what it learns, and how it follows the forest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from states import load

from asbf import ASBFClassifier
from asbf._forest.calibration import fit_calibration

rng = np.random.default_rng(0)
X = rng.uniform(size=(500, 4))
y = np.digitize(X[:, 0] + X[:, 1] + 0.1 * rng.normal(size=500), [0.7, 1.3])


def forest(**options):
    return ASBFClassifier(**{"n_estimators": 12, "random_state": 0, **options})


def test_it_recovers_a_known_power_and_factors():
    draws = np.random.default_rng(1)
    scores = draws.dirichlet([4, 4, 4], 20_000)
    truth = [1, 2, 0.5] * (scores + 0.001) ** 2.5
    indicators = draws.multinomial(1, truth / truth.sum(axis=1, keepdims=True))
    power, factors = fit_calibration([scores, scores], indicators, np.ones(20_000), 0)
    assert_allclose([power, *factors / factors[0]], [2.5, 1, 2, 0.5], rtol=0.06)
    _, weighted = fit_calibration([scores], indicators, 1 + 2.0 * indicators[:, 2], 0)
    assert_allclose(weighted / weighted[0], [1, 2, 1.5], rtol=0.08)


def test_the_noise_of_few_trees_hardly_lowers_the_power():
    draws = np.random.default_rng(2)
    logits = draws.normal(size=(30_000, 1)) * [-0.5, 0.5]
    indicators = draws.multinomial(1, softmax(2 * logits, axis=1))
    halves = [softmax(logits + 0.4 * draws.normal(size=logits.shape), axis=1) for _ in range(2)]
    plain, corrected = (
        fit_calibration(halves, indicators, np.ones(30_000), left)[0] for left in (1, 0)
    )
    assert plain < 1.75 and corrected == pytest.approx(2, abs=0.15)


def test_probabilities_follow_the_stated_formula_even_after_an_edit():
    model = forest().fit(X, y)
    model.estimators_ = model.estimators_[:5]
    scores = np.mean([tree.tree_.predict(X) for tree in model], axis=0).clip(0, 1)
    [(power, factors)] = model.calibration_
    odds = factors * (scores / scores.sum(axis=1, keepdims=True) + 0.001) ** power
    assert power > 1
    assert_allclose(model.predict_proba(X), odds / odds.sum(axis=1, keepdims=True))


def test_on_noise_it_draws_toward_the_classes_shares():
    labels = np.random.default_rng(3).uniform(size=500) < 0.2
    raw, calibrated = (
        forest(calibrate=flag).fit(X, labels).predict_proba(X[::-1, ::-1])[:, 1]
        for flag in (False, True)
    )
    assert calibrated.std() < 0.6 * raw.std()
    assert calibrated.mean() == pytest.approx(labels.mean(), abs=0.02)


@pytest.mark.parametrize("options", [{"degree": 0}, {"honest": False}, {"calibrate": False}])
def test_when_there_is_none(options):
    assert forest(**options).fit(X, y).calibration_ is None


def test_it_depends_on_neither_threads_nor_oob_score():
    other = forest(n_estimators=30, n_jobs=2, oob_score=True).fit(X, y)
    assert_array_equal(other.predict_proba(X), forest(n_estimators=30).fit(X, y).predict_proba(X))


def test_a_warm_start_on_other_rows_calibrates_by_the_new_trees():
    model = forest(warm_start=True).fit(X, y)
    noise = np.random.default_rng(4).permutation(y)
    assert model.set_params(n_estimators=24).fit(X, noise).calibration_[0][0] < 0.7


@pytest.mark.parametrize(
    "saved", [[], [(np.nan, np.ones(3))], [(2.0, np.ones(2))], [(2.0, np.zeros(3))], [3], 3]
)
def test_a_damaged_one_is_refused(saved):
    state = forest(n_estimators=2).fit(X, y).__getstate__()
    state["_model"]["last_step"]["calibration"] = saved
    with pytest.raises(ValueError, match="damaged"):
        load(ASBFClassifier, state)
