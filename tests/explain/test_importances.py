"""feature_importances_ credits what explains y, by splits or by slopes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman

X, y = friedman(2000, 10, noise=1)


@pytest.mark.parametrize(
    "params",
    [{}, {"degree": 0}, {"degree": 2}, {"max_features": 1}, {"degree": 0, "max_features": 1}],
    ids=str,
)
def test_friedmans_five_real_features_come_first_and_hold_over_90_percent(params):
    importances = forest(**params).fit(X, y).feature_importances_
    assert importances.min() >= 0 and importances.sum() == pytest.approx(1)
    assert importances[:5].min() > importances[5:].max()
    assert importances[:5].sum() > 0.9


@pytest.mark.parametrize("k", ["auto", 2000], ids=["default", "no splits"])
def test_slopes_are_credited_with_the_variance_that_they_explain(k):
    importances = forest(min_samples_leaf=k).fit(X, 2 * X[:, 0] - X[:, 1]).feature_importances_
    assert_allclose(importances, [0.8, 0.2] + [0] * 8, atol=0.05)


def test_a_slope_and_a_step_of_equal_variance_get_similar_credit():
    mixed = np.sqrt(12) * X[:, 0] + 2 * (np.abs(X[:, 1] - 0.5) > 0.25)
    assert_allclose(forest().fit(X, mixed).feature_importances_[:2], 0.5, atol=0.12)


def test_units_do_not_change_the_importances():
    rescaled = forest(n_estimators=3).fit(X * 10.0 ** np.arange(-5, 5), 1e-9 * y)
    plain = forest(n_estimators=3).fit(X, y)
    assert_allclose(rescaled.feature_importances_, plain.feature_importances_, atol=1e-6)


def test_a_constant_target_gives_no_feature_any_credit():
    assert_array_equal(forest().fit(X[:200], np.full(200, 0.1)).feature_importances_, np.zeros(10))


def test_importances_follow_estimators():
    model = forest(n_estimators=2).fit(X, X[:, 0])
    assert model.feature_importances_.argmax() == model[0].feature_importances_.argmax() == 0
    model.estimators_ = forest(n_estimators=2).fit(X, X[:, 7]).estimators_
    assert model.feature_importances_.argmax() == 7
