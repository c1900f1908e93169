"""Sparse X gives the trees of its dense twin, and is made dense only if it is well filled."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest
from scipy import sparse
from tables import assert_same_splits, make_table

X, y = make_table(200, 8, ties=True, zeros=0.6)


def with_long_indices(X):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


@pytest.mark.parametrize(
    "convert", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, with_long_indices]
)
@pytest.mark.parametrize(
    "params", [{}, {"degree": 0}, {"criterion": "absolute_error"}, {"bootstrap": True}]
)
def test_sparse_and_dense_give_the_same_forest(convert, params):
    weights = np.arange(len(X)) % 3
    dense = forest(n_estimators=3, **params).fit(X, y, weights)
    model = forest(n_estimators=3, **params).fit(convert(X), y, weights)
    assert model.degree_ == dense.degree_
    assert_same_splits(model, dense)
    assert_allclose(model.predict(convert(X)), dense.predict(X), atol=1e-12)
    assert_array_equal(model.apply(convert(X)), dense.apply(X))


def test_a_thin_matrix_gives_the_same_linear_leaves_and_intervals_in_either_form():
    X, y = make_table(300, 120, zeros=0.97)
    thin = sparse.csr_array(X)
    dense, model = (forest(inference=True, oob_score=True).fit(each, y) for each in (X, thin))
    assert model.degree_ == 1
    assert_array_equal(model.predict(thin), dense.predict(X))
    assert_array_equal(model.oob_prediction_, dense.oob_prediction_)
    assert_array_equal(model.prediction_interval(thin), dense.prediction_interval(X))


def test_linear_leaves_fitted_on_dense_rows_predict_sparse_ones():
    model = forest().fit(X, y)
    assert_allclose(model.predict(sparse.csr_array(X)), model.predict(X), atol=1e-12)


def test_a_matrix_with_no_entries_gives_the_mean():
    empty = sparse.csr_array(X.shape)
    assert_allclose(forest(honest=False).fit(empty, y).predict(empty), y.mean())


WIDE_FIT = """
import resource
import numpy as np
from scipy import sparse
from asbf import ASBFRegressor

rng = np.random.default_rng(0)
n, d, stored = 10_000, 200_000, 500_000
y = rng.random(n) < 0.3
places = rng.integers(n, size=stored), rng.integers(d - 1, size=stored)
noise = sparse.coo_array((rng.random(stored), places), shape=(n, d - 1))
X = sparse.hstack([noise, sparse.coo_array(y[:, None] * 1.0)], format="csr")
model = ASBFRegressor(n_estimators=2, max_depth=4, random_state=0).fit(X, y)
print(model.score(X, y), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def test_ten_thousand_rows_of_200_000_columns_fit_within_2_gb():
    pytest.importorskip("resource")
    done = subprocess.run([sys.executable, "-c", WIDE_FIT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    score, peak = map(float, done.stdout.split())
    assert score > 0.9
    assert peak * (1 if sys.platform == "darwin" else 1024) < 2e9
