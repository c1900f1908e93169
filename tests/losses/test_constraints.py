"""Monotonic constraints hold exactly, and cost little where they are true."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, queries, rmse
from scipy import sparse
from tables import make_table, make_weights

from asbf import ASBFClassifier, ASBFTreeRegressor, TreeExplainer, to_onnx

X, y = friedman(800)
Q, truth = queries()
RISING = [0, 0, 0, 1, 1]


def assert_monotone(predict, X, directions):
    """Along each constrained column: at its values, just beside them, and far beyond them."""
    for column in np.flatnonzero(directions):
        values = X[:25, column][~np.isnan(X[:25, column])]
        grid = np.sort([*values, *np.nextafter(values, np.inf), 0, -9, 9, -1e12, 1e12])
        rows = np.repeat(X[:12], len(grid), axis=0)
        rows[:, column] = np.tile(grid, 12)
        assert (directions[column] * np.diff(predict(rows).reshape(12, -1)) >= 0).all()


@given(
    directions=st.lists(st.sampled_from([-1, 0, 1]), min_size=4, max_size=4).filter(any),
    table=st.sampled_from([{}, dict(ties=True), dict(missing=0.2), dict(zeros=0.92)]),
    criterion=st.sampled_from(["squared_error", "absolute_error", "poisson", "tweedie"]),
    params=st.sampled_from([{}, dict(degree=1), dict(degree=1, clip=False), dict(bootstrap=True)]),
    weights=st.sampled_from([None, "uneven", "zeros"]),
    seed=st.integers(0, 99),
)
def test_the_order_holds_for_every_query(directions, table, criterion, params, weights, seed):
    X, y = make_table(200, seed=seed, **table)
    form = sparse.csr_array if "zeros" in table else np.asarray
    model = forest(n_estimators=5, monotonic_cst=directions, criterion=criterion, **params)
    model.fit(form(X), y.clip(0), make_weights(weights, 200))
    assert_monotone(lambda rows: model.predict(form(rows)), X, directions)


@pytest.mark.parametrize("criterion", ["gini", "entropy"])
def test_it_holds_for_calibrated_probabilities(criterion):
    model = ASBFClassifier(50, criterion=criterion, monotonic_cst=RISING, random_state=0)
    assert model.fit(X, y > 14).calibration_ and model.degree_ == 1
    assert_monotone(lambda rows: model.predict_proba(rows)[:, 1], X, RISING)


@pytest.mark.parametrize("params", [{}, dict(clip=False), dict(criterion="gamma")], ids=str)
def test_every_reader_agrees_and_onnx_keeps_the_order(params):
    runtime = pytest.importorskip("onnxruntime")
    model = forest(n_estimators=12, monotonic_cst=[1, 0, -1, 1, 0], **params).fit(X, y + 3)
    session = runtime.InferenceSession(to_onnx(model).SerializeToString())
    assert_monotone(lambda rows: session.run(None, {"X": rows})[0], X, model.monotonic_cst)
    expected, explainer = model.predict(Q), TreeExplainer(model)
    assert_allclose(session.run(None, {"X": Q})[0], expected)
    assert_allclose(explainer.shap_values(Q[:9]).sum(1) + explainer.expected_value, expected[:9])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(Q), expected)


def test_a_true_constraint_costs_no_accuracy():
    free, held = (rmse(forest(monotonic_cst=c).fit(X, y).predict(Q), truth) for c in (None, RISING))
    assert held < 1.05 * free


@pytest.mark.parametrize("n_trees", [10, 60])
@pytest.mark.parametrize("directions", [[1] * 5, [1, 0, 0, 0, 0]], ids=["all", "one"])
def test_a_step_is_fitted_as_well_as_by_constant_leaves(directions, n_trees):
    def mean(X):
        return 10 * (X[:, 0] > 0.4) * (1 + X[:, 1])

    noisy = mean(X) + np.random.default_rng(0).normal(size=len(X))
    mixed, constant = (
        forest(n_estimators=n_trees, monotonic_cst=directions, degree=degree).fit(X, noisy)
        for degree in ("auto", 0)
    )
    assert mixed.mix_["plain"] > 0.5
    assert rmse(mixed.predict(Q), mean(Q)) < 1.1 * rmse(constant.predict(Q), mean(Q))


def test_linear_leaves_never_cut_a_constrained_column_and_name_its_pieces():
    tree = forest(n_estimators=1, degree=1, monotonic_cst=RISING).fit(X, y)[0]
    assert set(tree.tree_.feature) == {-2, 0, 1, 2}
    leaf = tree.leaf_polynomial(tree.apply(Q)[0])
    assert sum(name.startswith("clip(x3, ") for name in leaf.input_names) == 4
    assert (leaf.coefficients[leaf.features > 2] >= 0).all()
    assert_allclose(np.clip(leaf(Q[:1]), *leaf.limits), tree.predict(Q[:1]))


def test_leaves_are_constant_where_no_pilot_can_judge():
    assert ASBFTreeRegressor(monotonic_cst=RISING).fit(X, y).degree_ == 0
    assert forest(monotonic_cst=RISING, honest=False).fit(X, y).degree_ == 0
    assert forest(monotonic_cst=RISING, honest=False, degree=1).fit(X, y).degree_ == 1


def test_constraints_are_taken_by_name():
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abcde"))
    by_name = forest(monotonic_cst={"e": 1, "d": 1}).fit(frame, y).predict(frame)
    assert_array_equal(by_name, forest(monotonic_cst=RISING).fit(frame, y).predict(frame))
    with pytest.raises(ValueError, match="names 'z', which is no column"):
        forest(monotonic_cst={"z": 1}).fit(frame, y)
    with pytest.raises(ValueError, match="X has no column names"):
        forest(monotonic_cst={"a": 1}).fit(X, y)
