"""Each tree's leave-one-out predictions, against refits in NumPy that never see the row's y."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from adaptive_reference import chain
from numpy.testing import assert_allclose
from problems import friedman, under
from scipy import sparse

from asbf import ASBFRegressor
from asbf._inference.node_rows import NodeRows
from asbf._polynomial.basis import standardise

pytestmark = pytest.mark.filterwarnings("ignore:Some inputs do not have OOB scores")

X, y = friedman(120, 7)
rng = np.random.default_rng(0)
WEIGHTS = rng.uniform(0.5, 2, len(y))
HOLED = np.where(rng.random(X.shape) < 0.1, np.nan, X)


def one_tree(X, y, weights=None, kind=ASBFRegressor, **params):
    model = kind(1, oob_score=True, clip=False, random_state=0, **params)
    return model.fit(X, y, weights)


def paths(tree, X):
    """For each estimation row: the row, its nodes from the root, and every node's rows."""
    passes = tree.decision_path(X).toarray().astype(bool)
    rows = tree.estimation_samples_
    members = [rows[column[rows]] for column in passes.T]
    return [(row, np.flatnonzero(passes[row]), members) for row in rows]


def monomials(Z, degree):
    return np.column_stack(
        [
            Z[:, factors].prod(axis=1)
            for order in range(1, degree + 1)
            for factors in combinations_with_replacement(range(Z.shape[1]), order)
        ]
    )


def inputs(tree, X):
    state = tree.tree_.polynomials
    return standardise(state.design, X)[:, state.inputs]


@pytest.mark.parametrize(
    ("X", "y", "weights", "params"),
    [
        (X, y, None, {}),
        (X, y, None, {"ridge": 3, "min_samples_leaf": 1}),
        (X, y, WEIGHTS, {"ridge": 0.01, "min_samples_leaf": 2}),
        (X, np.c_[y, 1e6 * X[:, 0]], WEIGHTS, {"degree": 2, "ridge": 1}),
        (X, y, None, {"max_depth": 1, "honest_fraction": 1.0, "alpha": 0}),
        (HOLED, y, None, {}),
        (X, np.c_[y, 1e6 * X[:, 0]], WEIGHTS, {"degree": 2}),
        (np.c_[X, X, rng.random((len(X), 40))], y, None, {}),
    ],
    ids=[
        "default",
        "single rows",
        "weak ridge",
        "quadratic",
        "large leaves",
        "NaN",
        "both",
        "wide",
    ],
)
def test_shrunk_polynomials(X, y, weights, params, kernels):
    model = one_tree(X, y, weights, under(short_slopes=False, ramps=0), **params)
    tree, y = model[0], y.reshape(len(y), -1)
    terms = monomials(inputs(tree, X), tree.degree_)
    polynomials, weights = tree.tree_.polynomials, np.ones(len(y)) if weights is None else weights
    fitted, held_out = tree.predict(X).reshape(y.shape), model.oob_prediction_.reshape(y.shape)
    for row, path, members in paths(tree, X)[:: 3 if kernels != "plain" else 1]:
        groups = [members[node] for node in path]
        for output, column in enumerate(y.T):
            for absent, actual in (-1, fitted), (row, held_out):
                centre, level, slopes = chain(
                    terms, column, weights, groups, polynomials.ridge, absent
                )
                expected = level + (terms[row] - centre) @ slopes
                assert_allclose(actual[row, output], expected, rtol=1e-7)


def least_squares(Z, degree, y, weights, rows, row):
    terms = monomials(Z - np.average(Z[rows], axis=0, weights=weights[rows]), degree)
    terms -= np.average(terms[rows], axis=0, weights=weights[rows])
    level, roots = np.average(y[rows], weights=weights[rows]), np.sqrt(weights[rows])
    A = terms[rows] * roots[:, None]
    norms = np.linalg.norm(A, axis=0)
    norms[norms < 1e-12] = np.inf
    slopes = np.linalg.lstsq(A / norms, (y[rows] - level) * roots, rcond=1e-7)[0]
    return level + terms[row] / norms @ slopes


@pytest.mark.parametrize("weights", [np.ones(len(y)), WEIGHTS], ids=["even", "weighted"])
@pytest.mark.parametrize(("degree", "leaf_size"), [(1, 1), (1, 4), (1, 15), (2, 5), (2, 40)])
def test_plain_polynomials(degree, leaf_size, weights):
    collinear = np.c_[X[:, :4], X[:, 0] - X[:, 1], X[:, 4] > 0.97]
    model = one_tree(collinear, y, weights, degree=degree, ridge=0, min_samples_leaf=leaf_size)
    Z = inputs(model[0], collinear)
    for row, path, members in paths(model[0], collinear):
        rows = members[path[-1 if len(members[path[-1]]) > 1 else -2]]
        expected = least_squares(Z, degree, y, weights, rows[rows != row], row)
        assert model.oob_prediction_[row] == pytest.approx(expected, rel=1e-5)


def mean(y, weights):
    return np.average(y, weights=weights)


def median(y, weights):
    order = np.argsort(y)
    running = np.cumsum(weights[order]) / weights.sum()
    return y[order][np.searchsorted(running, [0.5 - 1e-12, 0.5 + 1e-12])].mean()


def constant(tree, path, values, directions):
    """Follow a path, holding each node's value within the bounds that the constraints set."""
    low, high, value = -np.inf, np.inf, values(0)
    for node, child in zip(path[:-1], path[1:], strict=True):
        if values(child) is None:
            break
        left, direction = tree.children_left[node], directions[tree.feature[node]]
        if direction:
            ordered = direction * (values(left + 1) - values(left)) > 0
            border = np.clip((values(left) + values(left + 1)) / 2, low, high) if ordered else value
            low, high = (low, border) if (child == left) == (direction > 0) else (border, high)
        value = np.clip(values(child), low, high)
    return value


def with_mean(values, weights, wanted):
    """Shrink ordered values toward their least or their greatest, until they have this mean."""
    pivot = values.min() if mean(values, weights) > wanted else values.max()
    return pivot + (values - pivot) * (wanted - pivot) / (mean(values, weights) - pivot)


@pytest.mark.parametrize("weights", [np.ones(len(y)), WEIGHTS], ids=["even", "weighted"])
@pytest.mark.parametrize(
    "directions", [[0] * 7, [1, -1, 0, 1, 1, -1, 0]], ids=["free", "monotonic"]
)
@pytest.mark.parametrize(
    ("criterion", "leaf_size"), [("squared_error", 1), ("absolute_error", 1), ("poisson", 4)]
)
def test_constants(criterion, leaf_size, directions, weights):
    params = {"criterion": criterion, "min_samples_leaf": leaf_size, "monotonic_cst": directions}
    model = one_tree(X, y.round(), weights, degree=0, **params)
    summary, fitted = median if criterion == "absolute_error" else mean, model.predict(X)
    rows, ordered = model[0].estimation_samples_, np.empty((2, len(y)))
    for row, path, members in paths(model[0], X):
        for absent, expected in zip((-1, row), ordered, strict=True):

            def values(node, members=members, absent=absent):
                rows = members[node][members[node] != absent]
                return summary(y.round()[rows], weights[rows]) if len(rows) else None

            expected[row] = constant(model[0].tree_, path, values, directions)
    own, held_out = ordered[:, rows]
    if summary is mean:
        own = with_mean(own, weights[rows], mean(y.round()[rows], weights[rows]))
    assert fitted[rows] == pytest.approx(own)
    assert model.oob_prediction_[rows] == pytest.approx(held_out)


def test_sparse_rows_and_several_outputs():
    thin, both = np.where(X > 0.5, X, 0), np.c_[y, -1e-6 * X[:, 0]]
    model = one_tree(sparse.csr_array(thin), both, degree=0, min_samples_leaf=3)
    for row, path, members in paths(model[0], thin):
        rows = members[path[-1]]
        assert_allclose(model.oob_prediction_[row], both[rows[rows != row]].mean(axis=0))


def test_the_splitting_rows_get_no_prediction():
    model = one_tree(X, y)
    missing = np.flatnonzero(np.isnan(model.oob_prediction_))
    assert np.array_equal(missing, model.splitting_samples_[0])


@pytest.mark.parametrize("params", [{"degree": 0}, {"ridge": 0}, {"ridge": 1e-30}, {}], ids=str)
@pytest.mark.parametrize("heavy", [1, 1e8, 1e200])
def test_a_row_that_dominates_its_nodes_is_still_left_out(params, heavy):
    params = params | {"honest_fraction": 1.0, "min_samples_leaf": 3}
    weights = np.where(np.arange(len(y)) == 0, heavy, 1)
    before = one_tree(X, y, weights, **params).oob_prediction_
    after = one_tree(X, np.r_[1e3, y[1:]], weights, **params).oob_prediction_
    assert np.isfinite(before).all()
    assert after[0] == pytest.approx(before[0], abs=1e-3)


def wild_outputs(n_outputs):
    rng = np.random.default_rng(0)
    Y = y[:, None] + rng.normal(size=(len(y), n_outputs))
    for column in Y.T:
        column[rng.choice(len(y), 2, replace=False)] = 1e3, -1e4
    return Y


def test_outputs_with_wild_values_are_left_out_as_if_each_stood_alone():
    Y, params = wild_outputs(12), {"honest_fraction": 1.0, "oob_score": True, "random_state": 0}
    together = ASBFRegressor(1, **params).fit(X, Y).oob_prediction_
    for found, column in zip(together.T, Y.T, strict=True):
        assert_allclose(found, ASBFRegressor(1, **params).fit(X, column).oob_prediction_)


def test_rows_that_do_not_fill_the_leaves_are_refused():
    tree = ASBFRegressor(1, honest_fraction=1.0).fit(X, y)[0]
    leaves = tree.apply(X)
    assert sorted(NodeRows(tree.tree_, leaves, None).rows) == list(range(len(X)))
    for wrong in (0, -1, -2, 10**9, leaves[leaves != leaves[0]][0]):
        with pytest.raises(ValueError):
            NodeRows(tree.tree_, np.r_[wrong, leaves[1:]], None)
