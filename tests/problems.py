"""Regression problems with a known answer, and a small seeded forest to try on them."""

from dataclasses import replace

import numpy as np
from sklearn.datasets import make_friedman1

from asbf import ASBFRegressor
from asbf._common.rules import DEFAULT


def under(kind=ASBFRegressor, **rules):
    """A class of estimator that fits with these fields of the default rules changed."""
    return kind._under(replace(DEFAULT, **rules))


def forest(kind=ASBFRegressor, **params):
    return kind(**{"n_estimators": 10, "random_state": 0, **params})


def friedman(n_rows=500, n_features=5, *, noise=0.5, seed=0):
    """Uniform X, of which the first five columns matter. y has a spread of about 5."""
    return make_friedman1(n_rows, n_features, noise=noise, random_state=seed)


def queries(n_features=5):
    """Fresh rows of Friedman's problem with their noiseless y."""
    return friedman(500, n_features, noise=0, seed=99)


def rmse(predicted, expected):
    return float(np.sqrt(np.mean((predicted - expected) ** 2)))


def steepness(calibration):
    """By what factor a calibration multiplies the log odds between scores of 1/4 and 3/4."""
    low, high, linear = calibration[0]
    return (low * np.log(0.751 / 0.251) + high * np.log(0.78 / 0.28) + linear / 2) / np.log(3)


def is_leaf(tree):
    return tree.tree_.children_left == -1
