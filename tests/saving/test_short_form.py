"""Linear leaves are rounded as they are fitted, so that a saved tree is small and exact."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, queries

from asbf import ASBFClassifier

X, y = friedman(1000, 10)
Q = queries(10)[0]


@pytest.mark.parametrize("unit", [1e-150, 1, 1e150])
def test_rounding_is_slight_in_any_units_and_halves_a_pickle(unit, set_rules):
    short = forest().fit(X * unit, y / unit)
    set_rules(short_slopes=False)
    full = forest().fit(X * unit, y / unit)
    assert_allclose(short.predict(Q * unit) * unit, full.predict(Q * unit) * unit, atol=0.005)
    assert len(pickle.dumps(short)) < 0.5 * len(pickle.dumps(full))


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (forest(), y),
        (forest(bootstrap=True), np.column_stack([y, 1e9 + y * (y > 20)])),
        (forest(clip=False), y),
        (forest(criterion="absolute_error"), y),
        (ASBFClassifier(5, random_state=0), y // 5),
    ],
)
def test_every_array_comes_back_to_the_bit(model, target):
    loaded = pickle.loads(pickle.dumps(model.fit(X, target)))
    for ours, theirs in zip(loaded, model, strict=True):
        np.testing.assert_equal(tuple(ours.tree_.nodes), tuple(theirs.tree_.nodes))
        if (leaves := ours.tree_.polynomials) is not None:
            assert_array_equal(leaves.coefficients, theirs.tree_.polynomials.coefficients)
            assert_array_equal(leaves.bounds, theirs.tree_.polynomials.bounds)
