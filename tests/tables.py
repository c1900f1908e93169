"""Small seeded tables, and ways to compare the forests grown on them."""

import numpy as np
from numpy.testing import assert_array_equal
from sklearn.base import clone

from asbf._kernels import choice

SPLIT_ARRAYS = ("children_left", "children_right", "feature", "threshold", "missing_go_to_left")
NODE_ARRAYS = ("value", "impurity", "n_node_samples", "weighted_n_node_samples")


def make_table(n_rows=120, n_features=4, *, seed=0, ties=False, zeros=0.0, missing=0.0, outputs=1):
    """X and a noisy, curved y. With `ties`, columns range from a rare dummy to many levels."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    if ties:
        X[:, 0::4] = np.round(X[:, 0::4] * 4) / 4
        X[:, 1::4] = np.round(X[:, 1::4])
        X[:, 2::4] = X[:, 2::4] > 1.5
    X[rng.random(X.shape) < zeros] = 0
    mix = rng.normal(size=(n_features, outputs))
    y = np.sin(X @ mix) + np.abs(X[:, :1]) + X[:, -1:] + 0.3 * rng.normal(size=(n_rows, outputs))
    y *= 100.0 ** np.arange(outputs)
    holes = rng.random(X.shape) < missing
    holes[:, 3::4] = False
    X[holes] = np.nan
    y += 2 * holes[:, :1]
    return X, y[:, 0] if outputs == 1 else y


def make_weights(kind, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    if kind == "mild":
        return rng.uniform(0.5, 2, n_rows)
    if kind == "uneven":
        return rng.lognormal(0, 1, n_rows)
    if kind == "zeros":
        return rng.uniform(0.5, 2, n_rows) * (np.arange(n_rows) % 4 != 1)
    assert kind is None
    return None


def trees_of(model):
    return getattr(model, "estimators_", [model])


def assert_same_splits(first, second, names=SPLIT_ARRAYS):
    for one, other in zip(trees_of(first), trees_of(second), strict=True):
        for name in names:
            assert_array_equal(getattr(one.tree_, name), getattr(other.tree_, name), err_msg=name)


def assert_identical(first, second, X):
    """The same trees and the same predictions, bit for bit."""
    assert_same_splits(first, second, SPLIT_ARRAYS + NODE_ARRAYS)
    assert_array_equal(first.predict(X), second.predict(X))


def on_each_kernel_set(function):
    """The results of `function()` under each set of kernels that this processor supports."""
    results = []
    for name in choice.available():
        previous = choice.use(name)
        try:
            results.append(function())
        finally:
            choice.use(previous)
    return results


def fit_on_each_kernel_set(model, X, y, sample_weight=None):
    """Fit a copy of the model with each set of kernels, and return one once all are identical."""

    def fit_and_predict():
        fitted = clone(model).fit(X, y, sample_weight)
        return fitted, fitted.predict(X)

    (first, expected), *others = on_each_kernel_set(fit_and_predict)
    for other, predicted in others:
        assert_same_splits(other, first, SPLIT_ARRAYS + NODE_ARRAYS)
        assert_array_equal(predicted, expected)
    return first
