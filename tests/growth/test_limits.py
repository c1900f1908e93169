"""The parameters that limit a tree's growth or shape its predictions."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, is_leaf, queries, rmse
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from asbf import ASBFTreeRegressor

X, y = friedman(400)
Q, truth = queries()

each_degree = pytest.mark.parametrize("degree", [0, "auto"])


@each_degree
def test_max_depth(degree):
    assert {tree.get_depth() for tree in forest(degree=degree, max_depth=3).fit(X, y)} == {3}


@each_degree
def test_max_leaf_nodes(degree):
    model = forest(degree=degree, max_leaf_nodes=7).fit(X, y)
    assert {(tree.get_n_leaves(), is_leaf(tree).sum()) for tree in model} == {(7, 7)}


@each_degree
@pytest.mark.parametrize(("limit", "rows"), [(40, 40), (0.1, 40)])
def test_min_samples_split_counts_estimation_rows(limit, rows, degree):
    for tree in forest(degree=degree, min_samples_split=limit, honest_fraction=0.75).fit(X, y):
        assert_array_equal(tree.tree_.n_node_samples < rows, is_leaf(tree))


@each_degree
@pytest.mark.parametrize(("limit", "k"), [(7, 7), (0.05, 20)])
def test_min_samples_leaf_counts_estimation_rows(limit, k, degree):
    for tree in forest(degree=degree, min_samples_leaf=limit, honest_fraction=0.75).fit(X, y):
        sizes = np.bincount(tree.apply(X[tree.estimation_samples_]))
        assert k <= sizes[sizes > 0].min() and sizes.max() < 2 * k


@each_degree
@pytest.mark.parametrize("weights", [None, 0.1 + X[:, 0]], ids=["unweighted", "weighted"])
def test_min_weight_fraction_leaf_is_a_share_of_the_estimation_weight(weights, degree):
    for tree in forest(degree=degree, min_weight_fraction_leaf=0.08).fit(X, y, weights):
        rows = tree.estimation_samples_
        held = np.bincount(tree.apply(X[rows]), None if weights is None else weights[rows])
        shares = held[held > 0] / held.sum()
        assert 0.08 - 1e-12 <= shares.min() and shares.max() < 0.2


@pytest.mark.parametrize(
    ("value", "count"), [(1, 1), (1.0, 30), (None, 30), (0.25, 7), ("sqrt", 5), ("log2", 4)]
)
def test_max_features(value, count):
    model = forest(n_estimators=1, max_features=value).fit(*friedman(50, 30))
    assert model[0].max_features_ == count


@pytest.mark.parametrize(
    "limit",
    [
        {"max_leaf_nodes": 12},
        {"min_impurity_decrease": 0.1},
        {"ccp_alpha": 0.15},
        {"min_samples_split": 50},
        {"min_weight_fraction_leaf": 0.05},
    ],
    ids=lambda limit: next(iter(limit)),
)
def test_without_honesty_a_limit_gives_scikit_learns_tree(limit):
    shared = {"min_samples_leaf": 5, "max_features": None, "random_state": 0, **limit}
    weights = np.random.default_rng(0).uniform(1, 2, len(X))
    ours = ASBFTreeRegressor(honest=False, alpha=0, degree=0, **shared).fit(X, y, weights)
    theirs = DecisionTreeRegressor(**shared).fit(X, y, weights)
    assert_allclose(ours.predict(X), theirs.predict(X))


@each_degree
@pytest.mark.parametrize("name", ["min_impurity_decrease", "ccp_alpha"])
def test_a_higher_price_of_a_split_gives_smaller_trees(name, degree):
    sizes = [
        sum(tree.get_n_leaves() for tree in forest(degree=degree, **{name: price}).fit(X, y))
        for price in (0, 0.01, 0.3, 100)
    ]
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3] == 10


@pytest.mark.parametrize("name", ["max_depth", "max_leaf_nodes"])
def test_the_largest_int_is_no_limit(name):
    model = forest(degree=0, min_samples_leaf=1, **{name: sys.maxsize}).fit(X, y)
    assert all((tree.tree_.n_node_samples[is_leaf(tree)] == 1).all() for tree in model)


@pytest.mark.parametrize("name", ["min_samples_leaf", "min_samples_split"])
def test_the_largest_int_as_a_least_size_leaves_one_leaf(name):
    assert {tree.get_n_leaves() for tree in forest(**{name: sys.maxsize}).fit(X, y)} == {1}


def steps_along(model, feature):
    """The changes in the prediction as one feature rises and the others are held."""
    grid = np.repeat(Q[:40], 60, axis=0)
    grid[: 5 * 60, 4] = np.nan
    grid[:, feature] = np.tile(np.linspace(-0.1, 1.1, 60), 40)
    return np.diff(model.predict(grid).reshape(40, 60))


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"honest": False},
        {"splitter": "random"},
        {"criterion": "absolute_error"},
        {"criterion": "poisson"},
        {"bootstrap": True, "max_leaf_nodes": 30},
        {"ccp_alpha": 0.01},
    ],
    ids=str,
)
@pytest.mark.parametrize("form", ["dense", "sparse", "holed"])
def test_monotonic_cst_holds_for_the_final_predictions(form, params):
    holes = np.random.default_rng(0).random(X.shape) < 0.1
    table = {
        "dense": X,
        "sparse": sparse.csr_array(X * ~holes),
        "holed": np.where(holes, np.nan, X),
    }
    model = forest(n_estimators=3, monotonic_cst=[1, 0, -1, 1, 0], **params).fit(table[form], y)
    assert steps_along(model, 0).min() >= 0 and steps_along(model, 3).min() >= 0
    assert steps_along(model, 2).max() <= 0
    assert steps_along(model, 1).min() < 0 < steps_along(model, 1).max()


def test_a_true_constraint_costs_no_more_accuracy_than_in_scikit_learn():
    params = {"n_estimators": 30, "monotonic_cst": [0, 0, 0, 1, 1], "random_state": 0}
    ours, theirs = forest(**params).fit(X, y), RandomForestRegressor(**params).fit(X, y)
    assert steps_along(forest(degree=0).fit(X, y), 3).min() < 0 <= steps_along(ours, 3).min()
    assert rmse(ours.predict(Q), truth) < 1.05 * rmse(theirs.predict(Q), truth)


@pytest.mark.parametrize(
    ("params", "targets", "message"),
    [
        ({"monotonic_cst": [1, 0]}, y, "monotonic_cst"),
        ({"monotonic_cst": [1, 0, 0, 0, 0], "degree": 2}, y, "degree"),
        ({"monotonic_cst": [1, 0, 0, 0, 0]}, np.c_[y, y], "output"),
    ],
)
def test_a_constraint_that_cannot_be_kept_is_refused(params, targets, message):
    with pytest.raises(ValueError, match=message):
        forest(**params).fit(X, targets)


def test_a_constraint_on_unordered_categories_is_refused():
    frame = pytest.importorskip("pandas").DataFrame({"town": list("abcd") * 5})
    with pytest.raises(ValueError, match="monotonic_cst"):
        forest(monotonic_cst=[1]).fit(frame, y[:20])
