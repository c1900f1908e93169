"""A leaf's polynomial, read out in the user's units, is what the tree predicts there."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from tables import make_table

from asbf import ASBFTreeRegressor


def fit(X, y, **params):
    params = {"min_samples_leaf": 30, "clip": False, "random_state": 0, **params}
    return ASBFTreeRegressor(**params).fit(X, y)


def assert_predicts_as_the_tree(tree, X, atol):
    leaves, predicted = tree.apply(X), tree.predict(X)
    for leaf in np.unique(leaves):
        polynomial, rows = tree.leaf_polynomial(leaf), leaves == leaf
        assert_allclose(polynomial(X[rows]), predicted[rows], atol=atol, strict=True)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("ridge", ["auto", 0])
@pytest.mark.parametrize("table", [{}, {"missing": 0.1, "outputs": 2}], ids=["plain", "holed"])
def test_each_leaf_gives_the_trees_predictions(table, ridge, degree):
    X, y = make_table(300, 3, **table)
    assert_predicts_as_the_tree(fit(X, y, degree=degree, ridge=ridge), X, 1e-7)


@pytest.mark.parametrize("ridge", ["auto", 0])
def test_the_attributes_spell_out_the_formula_far_from_zero(ridge):
    X, y = make_table(300, 3)
    X = 1.7e9 + 60 * X
    tree = fit(X, y, degree=2, ridge=ridge)
    X[::7, 1] = np.nan
    for x, leaf, predicted in zip(X, tree.apply(X), tree.predict(X), strict=True):
        p = tree.leaf_polynomial(leaf)
        u = np.where(np.isnan(x[p.features]), p.fill_values, x[p.features])
        value = p.intercept + p.coefficients @ np.prod((u - p.centres) ** p.powers, axis=1)
        assert value == pytest.approx(predicted, abs=1e-6)


def test_coefficients_are_in_the_users_units():
    X = np.random.default_rng(0).normal(size=(200, 3)) * [1e-8, 0, 1e5]
    y = 7 + 3e8 * X[:, 0] - 2e3 * X[:, 0] * X[:, 2] + 5e-10 * X[:, 2] ** 2
    p = fit(X, y, degree=2, ridge=0, min_samples_leaf=200).leaf_polynomial(0)
    assert p.input_names == ("x0", "x2") and p.features.tolist() == [0, 2]
    assert_array_equal(p.powers, [[1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])
    assert_allclose(p.coefficients[3:], [-2e3, 5e-10])
    assert_allclose(p([[0, 0, 0]]), 7)


def test_the_printed_formula_can_be_evaluated():
    X, y = make_table(200, 2, outputs=2)
    p = fit(X, y, degree=2, min_samples_leaf=200).leaf_polynomial(0)
    names = {"x0": X[:, 0], "x1": X[:, 1]}
    exec(str(p).replace("\n ", "").replace("^", "**"), names)
    assert_allclose(np.c_[names["y0"], names["y1"]] / [1, 100], p(X) / [1, 100], atol=1e-4)


def test_labels_and_missing_values_are_named():
    pd = pytest.importorskip("pandas")
    age = np.where(np.arange(120) % 5, np.arange(120.0), np.nan)
    frame = pd.DataFrame({"town": ["Bonn", "Graz"] * 60, "age": age})
    y = 4.0 * (frame["town"] == "Bonn") + 0.5 * frame["age"].fillna(100)
    tree = fit(frame, y, ridge=0, min_samples_leaf=120)
    p = tree.leaf_polynomial(0)
    assert p.input_names == ("[town == 'Graz']", "age", "[age is missing]")
    assert_allclose(p.fill_values, [0, np.nanmedian(age), 1])
    assert_allclose(p.coefficients, [-4, 0.5, 0.5 * (100 - np.nanmedian(age))])
    assert_predicts_as_the_tree(tree, frame.assign(town=["Graz", "Ulm", "Bonn"] * 40), 1e-9)


def test_a_tree_on_a_wide_table_lists_only_its_own_inputs():
    X = np.random.default_rng(0).normal(size=(300, 200))
    tree = fit(X, 5 * X[:, 150] + np.sin(X[:, 7]))
    features = tree.leaf_polynomial(tree.apply(X)[0]).features
    assert 150 in features and len(features) < 200
    assert_predicts_as_the_tree(tree, X, 1e-9)


@pytest.mark.parametrize("degree", [0, 1])
def test_sparse_rows_and_leaves_without_inputs(degree):
    X, y = make_table(zeros=0.5)
    assert_predicts_as_the_tree(fit(X, y, degree=degree), sparse.csr_array(X), 1e-9)
    constant = fit(np.ones((4, 2)), [1, 2, 3, 4], degree=degree, honest=False)
    assert str(constant.leaf_polynomial(0)) == "y = 2.5"


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_coefficients_beyond_float64_are_refused(scale):
    X, y = make_table()
    assert_predicts_as_the_tree(fit(X * scale, y * scale), X * scale, 1e-9 * scale)
    with pytest.raises(ValueError, match="Rescale"):
        fit(X * scale, y / scale, min_samples_leaf=120).leaf_polynomial(0)


def test_only_a_leaf_of_a_fitted_tree_has_a_polynomial():
    tree = fit(*make_table())
    with pytest.raises(ValueError, match="not a leaf"):
        tree.leaf_polynomial(0)
    for node in (-1, tree.tree_.node_count, 1.0):
        with pytest.raises(ValueError, match="node must be an int"):
            tree.leaf_polynomial(node)
    with pytest.raises(NotFittedError):
        ASBFTreeRegressor().leaf_polynomial(0)
