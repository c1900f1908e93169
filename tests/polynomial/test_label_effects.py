"""A column of many labels is one input of the leaves: the effect of its label."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tables import assert_same_splits, fit_on_each_kernel_set

from asbf import ASBFRegressor, ASBFTreeRegressor

rng = np.random.default_rng(0)
CODES, EFFECTS = rng.integers(40, size=1500), rng.normal(size=40)
X = np.column_stack([CODES, rng.normal(size=1500) + EFFECTS[CODES], rng.integers(30, size=1500)])
y = EFFECTS[CODES] - 2 * X[:, 1] + 0.3 * rng.normal(size=1500)


def grow(y, X=X, **params):
    tree = ASBFTreeRegressor(categorical_features=[0, 2], random_state=0, **params)
    return fit_on_each_kernel_set(tree, X, y, None)


def test_the_effects_are_the_shrunk_means_of_the_splitting_rows():
    target = EFFECTS[CODES] + rng.normal(size=1500)
    tree = ASBFTreeRegressor(categorical_features=[0], random_state=0).fit(X[:, :1], target)
    rows = tree.splitting_samples_
    counts = np.bincount(CODES[rows])
    means = np.bincount(CODES[rows], target[rows] - target[rows].mean()) / counts
    [table] = tree.tree_.polynomials.effect_tables().values()
    assert np.corrcoef(table[:-1], means * counts / (counts + 1))[0, 1] > 0.999 and table[-1] == 0


def test_a_correlated_number_is_held_fixed():
    table = grow(y).tree_.polynomials.effect_tables()[1]
    raw = np.bincount(CODES, y) / np.bincount(CODES)
    assert np.corrcoef(raw, EFFECTS)[0, 1] < 0 < 0.8 < abs(np.corrcoef(table[:-1], EFFECTS)[0, 1])


def test_no_estimation_row_reaches_the_effects():
    tree, changed = grow(y), y.copy()
    changed[tree.estimation_samples_] = rng.permutation(y[tree.estimation_samples_])
    other = grow(changed)
    assert_same_splits(other, tree)
    assert_array_equal(other.tree_.polynomials.effects, tree.tree_.polynomials.effects)


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("target", [y, np.column_stack([y, np.cos(CODES)])], ids=["one", "two"])
def test_a_leafs_formula_spells_out_the_labels(target):
    tree, rows = grow(target, max_depth=2), X[:200].copy()
    rows[:20, 0], rows[20:30, 0] = np.nan, 99
    leaves = tree.apply(rows)
    for leaf in np.unique(leaves):
        formula, own = tree.leaf_polynomial(leaf), rows[leaves == leaf]
        assert "[x0 == 7]" in formula.input_names
        assert_allclose(formula(own).clip(*formula.limits.T), tree.predict(own), atol=1e-12)


@pytest.mark.parametrize("splitter", ["best", "random"])
@pytest.mark.parametrize("weighted", [False, True])
def test_scans_by_runs_find_the_cuts_of_scans_by_rows(splitter, weighted, monkeypatch):
    table = np.column_stack([X, rng.integers([2, 3, 7], size=(1500, 3))])
    table[rng.random(table.shape) < [0.1, 0, 0, 0, 0.1, 0]] = np.nan
    data = table, y + table[:, 3] * table[:, 5], rng.uniform(1, 2, 1500) if weighted else None
    params = dict(splitter=splitter, categorical_features=[0, 2], random_state=0)
    quick = ASBFRegressor(3, **params).fit(*data)
    monkeypatch.setattr("asbf._growth.grower._SORT_COST", 0)  # Only sorted lists have a shortlist.
    assert_same_splits(quick, ASBFRegressor(3, **params).fit(*data))
