"""The audit and the invariances, on shapes, data and parameters that Hypothesis draws."""

import pickle

import numpy as np
import pytest
from audit import Audit, AuditedForest, AuditedTree
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from scipy import sparse
from tables import (
    assert_identical,
    assert_same_splits,
    fit_on_each_kernel_set,
    make_table,
    make_weights,
    on_each_kernel_set,
)

from asbf import ASBFRegressor

one_of = st.sampled_from


@st.composite
def problems(draw, max_rows, automatic):
    """X, y, weights and parameters. The reference has no `automatic` settings."""
    is_sparse = draw(one_of([False, False, True]))
    X, y = make_table(
        draw(st.integers(1, 12) | st.integers(13, max_rows)),
        draw(one_of([3, 1, 2, 5, 9, 25])),
        seed=draw(st.integers(0, 2**16)),
        ties=draw(st.booleans()),
        zeros=draw(one_of([0, 0.5, 0.9])),
        missing=0 if is_sparse else draw(one_of([0, 0.1, 0.7])),
        outputs=draw(one_of([1, 1, 2])),
    )
    if draw(st.booleans()):
        X[:, -1] = draw(one_of([X[:, 0], 1.0, 0.0 if is_sparse else np.nan]))
    y = draw(one_of([np.asarray, np.round, np.sign]))(y)
    criterion = draw(one_of(["squared_error"] * 3 + ["absolute_error", "poisson"]))
    if criterion == "poisson":
        y = np.abs(y) + 0.5
    degree = 0
    if criterion == "squared_error" and not is_sparse:
        degree = draw(one_of([1, 0, 2] if X.shape[1] <= 5 else [1, 0]))
    params = dict(
        criterion=criterion,
        degree=degree,
        alpha=draw(one_of([0.1, 0, 0.25, 0.5])),
        honest=draw(one_of([True, True, False])),
        min_samples_leaf=draw(one_of([2, 1, 5])),
        max_features=draw(st.integers(1, X.shape[1])),
        splitter=draw(one_of(["best", "best", "random"])),
        balanced=draw(one_of([True, True, False])),
        clip=draw(st.booleans()),
        random_state=draw(st.integers(0, 2**16)),
    )
    if params["honest"]:
        params["honest_fraction"] = draw(one_of([0.5, 0.75, 0.2, 1.0]))
    if degree:
        params["ridge"] = draw(one_of([3.0, 0.1, 0]))
    limits = [dict(max_depth=3), dict(max_leaf_nodes=5), dict(min_samples_split=9)]
    params |= draw(st.just({}) | one_of(limits))
    if automatic:
        for name in draw(st.sets(one_of(["degree", "ridge", "min_samples_leaf"]))):
            params[name] = "auto"
        params |= draw(one_of([{}, dict(bootstrap=True), dict(ccp_alpha=0.01)]))
    weights = make_weights(draw(one_of([None, "mild", "uneven", "zeros"])), len(y))
    return sparse.csr_array(X) if is_sparse else X, y, weights, params


@given(problems(max_rows=60, automatic=False))
def test_any_tree_passes_the_audit(problem):
    X, y, weights, params = problem
    tree = fit_on_each_kernel_set(AuditedTree(**params), X, y, weights)
    Audit(tree, X, y, weights).check()


@pytest.mark.parametrize("kind", [AuditedForest, ASBFRegressor], ids=["paper", "default"])
@given(problems(max_rows=400, automatic=True))
def test_any_forest_is_honest_and_reproducible(kind, problem):
    X, y, weights, params = problem

    def grow(y):
        return kind(n_estimators=1, **params).fit(X, y, weights)

    forest, *others = on_each_kernel_set(lambda: grow(y))
    assert np.isfinite(forest.predict(X)).all()
    for other in [*others, pickle.loads(pickle.dumps(forest))]:
        assert_identical(other, forest, X)
    if params["honest"]:
        rows = forest.estimation_samples_[0]
        changed = y.copy()
        changed[rows] = np.random.default_rng(0).exponential(1e3, size=y[rows].shape)
        assert_same_splits(grow(changed), forest)


LARGEST = np.finfo(float).max
HARD_VALUES = one_of(
    [0.0, -0.0, 5e-324, -5e-324, 1.0, np.nextafter(1.0, 2), LARGEST, np.nextafter(LARGEST, 0)]
    + [-LARGEST, np.nan]
)


@given(
    X=arrays(
        float,
        st.tuples(st.integers(1, 30), st.integers(1, 3)),
        elements=HARD_VALUES | st.floats(allow_infinity=False),
        fill=st.nothing(),
    ),
    degree=one_of([0, 1, 2]),
    ridge=one_of(["auto", 0]),
    splitter=one_of(["best", "random"]),
)
def test_any_finite_doubles_separate_and_give_finite_predictions(X, degree, ridge, splitter):
    y = np.arange(len(X), dtype=float)
    tree = AuditedTree(degree=degree, ridge=ridge, splitter=splitter, min_samples_leaf=1)
    tree.set_params(random_state=0).fit(X, y)
    predicted = tree.predict(np.vstack([X, X[::-1, ::-1]]))
    assert ((0 <= predicted) & (predicted <= y.max())).all()

    rows = tree.estimation_samples_
    leaves = tree.apply(X[rows])
    is_leaf = tree.tree_.children_left == -1
    counts = np.bincount(leaves, minlength=len(is_leaf))
    assert_array_equal(counts[is_leaf], tree.tree_.n_node_samples[is_leaf])
    assert counts[is_leaf].min() >= 1
    for leaf in np.unique(leaves):
        together = X[rows[leaves == leaf]]
        assert_array_equal(together, np.broadcast_to(together[0], together.shape))
