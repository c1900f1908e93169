"""Splits never see y on the estimation rows, and leaves never see y on the splitting rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from tables import assert_same_splits, make_table, make_weights

from asbf import ASBFRegressor, ASBFTreeRegressor

SETTINGS = [
    {},
    dict(degree=0),
    dict(degree=0, max_features=1, honest_fraction=0.5),
    dict(degree=1, ridge=0),
    dict(degree=2),
    dict(splitter="random"),
    dict(balanced=False),
    dict(criterion="absolute_error"),
    dict(criterion="poisson"),
    dict(max_leaf_nodes=9),
    dict(min_impurity_decrease=0.01),
    dict(ccp_alpha=0.01),
    dict(min_weight_fraction_leaf=0.05),
    dict(bootstrap=True),
    dict(max_samples=0.6),
    dict(monotonic_cst=[1, 0, 0, -1], degree=0),
    dict(monotonic_cst=[1, 0, 0, -1], degree=1, criterion="tweedie"),
    dict(criterion="absolute_error", degree=0),
    dict(criterion="poisson", degree=0),
]

# Each would move a different statistic of y: its order, noise, scale, offset, or constancy.
CHANGES = {
    "shuffled": lambda y, rng: rng.permutation(y),
    "noise": lambda y, rng: rng.exponential(size=y.shape),
    "huge": lambda y, rng: 1e12 * rng.exponential(size=y.shape),
    "far": lambda y, rng: y + 1e15,
    "constant": lambda y, rng: np.ones_like(y),
}


def assert_honest(X, y, sample_weight=None, **params):
    params.setdefault("honest", True)

    def grow(y):
        return ASBFRegressor(1, random_state=0, **params).fit(X, y, sample_weight)

    forest = grow(y)
    assert forest[0].tree_.n_leaves > 2
    rows = np.unique(forest.estimation_samples_[0])
    for change in CHANGES.values():
        changed = y.copy()
        changed[rows] = change(y[rows], np.random.default_rng(0))
        other = grow(changed)
        assert_array_equal(np.unique(other.estimation_samples_[0]), rows)
        assert_same_splits(forest, other)
        assert not np.array_equal(forest.predict(X), other.predict(X))


@pytest.mark.parametrize("params", SETTINGS, ids=str)
def test_y_on_estimation_rows_changes_no_split(params):
    X, y = make_table(400)
    assert_honest(X, y - y.min(), **params)


@pytest.mark.parametrize("degree", ["auto", 0])
@pytest.mark.parametrize(
    "table",
    [dict(ties=True), dict(missing=0.2), dict(outputs=3), dict(n_features=300)],
    ids=["ties", "nan", "outputs", "wide"],
)
def test_honesty_on_awkward_tables(table, degree):
    assert_honest(*make_table(300, **table), degree=degree)


@pytest.mark.parametrize("kind", ["mild", "uneven", "zeros"])
def test_honesty_with_weights(kind):
    assert_honest(*make_table(400), make_weights(kind, 400))


@pytest.mark.parametrize("params", [{}, dict(degree=0), dict(max_leaf_nodes=9)], ids=str)
def test_an_astronomical_y_on_an_estimation_row_changes_no_split(params):
    X, y = make_table(300)
    tree = ASBFTreeRegressor(random_state=0, **params).fit(X, y)
    y[tree.estimation_samples_[0]] = 1e200
    assert_same_splits(tree, ASBFTreeRegressor(random_state=0, **params).fit(X, y))


def test_honesty_with_sparse_input():
    X, y = make_table(300, 30, zeros=0.8)
    assert_honest(sparse.csr_array(X), y)


def test_honesty_when_the_noise_is_all_on_the_estimation_rows():
    """An automatic ridge or leaf size that followed the noise in all of y would show here."""
    X, _ = make_table(2000)
    assert_honest(X, np.abs(X[:, 0]) + X[:, 1] * X[:, 2])


@pytest.mark.parametrize("degree", ["auto", 0])
@pytest.mark.parametrize("n_levels", [5, 80])
def test_honesty_with_categories(n_levels, degree):
    pd = pytest.importorskip("pandas")
    X, y = make_table(400)
    rng = np.random.default_rng(1)
    level = rng.integers(n_levels, size=len(y))
    frame = pd.DataFrame(X, columns=list("abcd")).assign(shop=[f"shop {i}" for i in level])
    assert_honest(frame, y + 3 * rng.normal(size=n_levels)[level], degree=degree)


@pytest.mark.parametrize("params", [{}, dict(degree=0), dict(degree=2), dict(ridge=0)], ids=str)
def test_y_on_splitting_rows_reaches_leaves_only_through_the_splits(params):
    """An affine change of y on the splitting rows keeps the splits, so it must keep the leaves."""
    X, y = make_table(400)
    tree = ASBFTreeRegressor(clip=False, random_state=0, **params).fit(X, y)
    y[tree.splitting_samples_] = 1000 - 64 * y[tree.splitting_samples_]
    other = ASBFTreeRegressor(clip=False, random_state=0, **params).fit(X, y)
    assert_same_splits(tree, other)
    assert_allclose(other.predict(X), tree.predict(X), rtol=1e-7, atol=1e-7)


def test_all_copies_of_a_bootstrapped_row_fall_on_one_side():
    forest = ASBFRegressor(5, honest=True, bootstrap=True, random_state=0).fit(*make_table())
    for drawn, tree in zip(forest.estimators_samples_, forest, strict=True):
        estimation, splitting = tree.estimation_samples_, tree.splitting_samples_
        assert len(np.unique(drawn)) < len(drawn)
        assert not np.intersect1d(estimation, splitting).size
        assert_array_equal(np.union1d(estimation, splitting), np.unique(drawn))


def test_each_tree_draws_its_own_rows():
    forest = ASBFRegressor(200, honest=True, max_depth=1, random_state=0).fit(*make_table(40))
    assert len({frozenset(rows) for rows in forest.estimation_samples_}) == 200
    share = np.bincount(np.concatenate(forest.estimation_samples_), minlength=40) / 200
    assert_allclose(
        share, np.mean([tree.honest_fraction for tree in forest]), atol=0.13
    )  # Four standard errors.


def test_without_honesty_the_same_check_fails():
    with pytest.raises(AssertionError, match="children_left"):
        assert_honest(*make_table(400), honest=False)
