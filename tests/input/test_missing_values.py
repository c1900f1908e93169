"""NaN in dense X."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import forest, friedman, queries, rmse

from asbf import ASBFTreeRegressor

X, y = friedman(800)
Q, truth = queries()

each_degree = pytest.mark.parametrize("degree", [0, "auto", 2])


def with_holes(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


@each_degree
@pytest.mark.parametrize("splitter", ["best", "random"])
def test_informative_nan_is_learned(splitter, degree):
    extra = with_holes(np.random.default_rng(1).random(len(X)), 0.2)
    model = forest(degree=degree, splitter=splitter).fit(np.c_[X, extra], y + 20 * np.isnan(extra))
    absent, present = (model.predict(np.c_[Q, np.full(len(Q), value)]) for value in (np.nan, 0.5))
    assert np.mean(absent - present) == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("criterion", ["squared_error", "absolute_error", "poisson"])
@pytest.mark.parametrize("like", [0.1, 0.9])
def test_nan_goes_to_the_side_whose_rows_it_resembles(like, criterion):
    column = with_holes(X[:, :1], 0.2)
    step = 1.0 + (np.nan_to_num(column[:, 0], nan=like) > 0.5)
    tree = ASBFTreeRegressor(degree=0, max_depth=1, criterion=criterion, random_state=0)
    tree.fit(column, step)
    assert tree.tree_.missing_go_to_left[0] == (like < 0.5)
    assert tree.predict([[np.nan]]) == pytest.approx(1 + (like > 0.5), abs=0.05)


@each_degree
def test_nan_first_seen_at_prediction_goes_to_the_larger_child(degree):
    model = forest(degree=degree).fit(X, y)
    blank = np.full((1, 5), np.nan)
    for tree, leaf in zip(model, model.apply(blank)[0], strict=True):
        nodes, node = tree.tree_, 0
        while nodes.children_left[node] != -1:
            children = nodes.children_left[node], nodes.children_right[node]
            node = children[0 if nodes.missing_go_to_left[node] else 1]
            assert nodes.n_node_samples[node] == nodes.n_node_samples[list(children)].max()
        assert node == leaf
    assert rmse(model.predict(with_holes(Q, 0.05)), truth) < 0.6 * truth.std()


@each_degree
def test_a_column_that_is_all_nan_is_ignored(degree):
    model = forest(degree=degree).fit(np.c_[X, np.full(len(X), np.nan)], y)
    predicted = model.predict(np.c_[Q, np.full(len(Q), np.nan)])
    assert_array_equal(model.predict(np.c_[Q, 100 * Q[:, 0]]), predicted)
    assert model.feature_importances_[5] == 0
    assert rmse(predicted, truth) < 1.1 * rmse(forest(degree=degree).fit(X, y).predict(Q), truth)


def test_linear_leaves_keep_their_advantage_with_nan():
    holed = with_holes(X, 0.05)
    linear, constant = forest().fit(holed, y), forest(degree=0).fit(holed, y)
    assert linear.degree_ == 1
    assert rmse(linear.predict(Q), truth) < 0.85 * rmse(constant.predict(Q), truth)
    holed = with_holes(Q, 0.05, seed=1)
    assert rmse(linear.predict(holed), truth) < rmse(constant.predict(holed), truth)
