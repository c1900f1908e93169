"""What sample weights do, and what they must not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, queries

X, y = friedman(400)
Q, _ = queries()
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, len(X))

each_setting = pytest.mark.parametrize(
    "params",
    [
        {},
        {"degree": 0},
        {"bootstrap": True, "max_samples": 0.8},
        {"criterion": "absolute_error"},
        {"criterion": "poisson"},
        {"min_samples_leaf": 0.03, "min_impurity_decrease": 0.01, "ccp_alpha": 0.01},
    ],
    ids=lambda params: "-".join(map(str, params.values())) or "default",
)


def predict(params, X, y, weights):
    return forest(n_estimators=4, **params).fit(X, y, sample_weight=weights).predict(Q)


@each_setting
def test_rows_of_zero_weight_are_as_if_absent(params):
    kept = np.arange(len(X)) % 3 > 0
    wild_X, wild_y = np.where(kept[:, None], X, 1e6 * X), np.where(kept, y, 1e6)
    assert_array_equal(
        predict(params, wild_X, wild_y, WEIGHTS * kept),
        predict(params, X[kept], y[kept], WEIGHTS[kept]),
    )


def test_row_indices_refer_to_the_table_as_given_when_some_weights_are_zero():
    kept = np.arange(len(X)) % 3 > 0
    model = forest().fit(X, y, sample_weight=kept)
    for rows in zip(model.estimation_samples_, model.splitting_samples_, strict=True):
        assert_array_equal(np.sort(np.concatenate(rows)), np.flatnonzero(kept))


@each_setting
@pytest.mark.parametrize("scale", [1 / WEIGHTS.sum(), 1e-300, 1e307])
def test_the_scale_of_the_weights_does_not_matter(scale, params):
    assert_allclose(predict(params, X, y, scale * WEIGHTS), predict(params, X, y, WEIGHTS), 1e-7)


@each_setting
@pytest.mark.parametrize("weights", [np.ones(len(X)), 0.1], ids=["ones", "scalar"])
def test_equal_weights_are_the_same_as_none(weights, params):
    assert_array_equal(predict(params, X, y, weights), predict(params, X, y, None))


@pytest.mark.parametrize("degree", [0, "auto"])
@pytest.mark.parametrize("k", [1, "auto"])
def test_very_uneven_weights_move_small_leaves_to_the_weighted_mean(k, degree):
    X, _ = friedman(2000)
    heavy = np.arange(len(X)) % 10 == 0
    weights = np.where(heavy, 100.0, 1.0)
    model = forest(degree=degree, min_samples_leaf=k).fit(X, heavy, sample_weight=weights)
    assert model.predict(Q).mean() == pytest.approx(np.average(heavy, weights=weights), abs=0.06)


def test_weights_decide_the_split_and_the_slopes():
    first = np.arange(len(X)) % 2 == 0
    mixed = np.where(first, X[:, 0], X[:, 1])
    for feature, favoured in enumerate([first, ~first]):
        model = forest(degree=0, max_depth=1, max_features=None)
        model.fit(X, mixed, sample_weight=np.where(favoured, 50, 1))
        assert {tree.tree_.feature[0] for tree in model} == {feature}
        model = forest().fit(X, mixed, sample_weight=np.where(favoured, 50, 1))
        assert model.score(Q, Q[:, feature]) > 0.95
