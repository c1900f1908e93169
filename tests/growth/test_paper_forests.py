"""A seed grows the paper's forests as the first release did.

`pickles/paper-forests.npz` holds the data and that release's predictions. It is never rewritten.
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from asbf import ASBFRegressor

RECORD = Path(__file__).parents[1] / "pickles" / "paper-forests.npz"
PAPER = dict(n_estimators=5, honest_fraction=0.5, ridge=0, clip=False, random_state=0)
ALGORITHMS = {
    "1": dict(degree=0, max_features=1, min_samples_leaf=3, alpha=0.3),
    "1-median": dict(degree=0, max_features=1, min_samples_leaf=1, alpha=0.5),
    "2": dict(degree=0, max_features=3, min_samples_leaf=3, alpha=0.1),
    "3-linear": dict(degree=1, max_features=1, min_samples_leaf=15, alpha=0.3),
    "3-quadratic": dict(degree=2, max_features=1, min_samples_leaf=40, alpha=0.3),
    "4": dict(degree=1, max_features=0.75, min_samples_leaf=15, alpha=0.1),
}


@pytest.mark.parametrize("table", ["smooth", "tied"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_seed_gives_the_recorded_predictions(algorithm, table, kernels):
    with np.load(RECORD) as record:
        X, y, expected = record[table], record["y"], record[f"{table} {algorithm}"]
    forest = ASBFRegressor(**PAPER, **ALGORITHMS[algorithm]).fit(X[: len(y)], y)
    assert_array_equal(forest.predict(X[len(y) :]), expected)
