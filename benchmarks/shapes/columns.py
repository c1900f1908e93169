"""Shapes whose columns are awkward: coded, skewed, incomplete or many."""

import numpy as np
from numpy.random import Generator

from .draws import Draw, all_rows, effects, noisy, normal_columns, smooth, standardise


def _labels(rng: Generator, n_rows: int, n_labels: int) -> np.ndarray:
    """Draw labels, some of them a few times as common as others."""
    return rng.choice(n_labels, n_rows, p=rng.dirichlet(np.full(n_labels, 2.0)))


def one_hot(rng: Generator, size: int) -> Draw:
    """Two categories as dummies, each label with its own effect, beside three numbers."""
    n_rows = all_rows(size)
    numbers = rng.normal(size=(n_rows, 3))
    blocks, signal = [numbers], 0.5 * numbers[:, 0]
    for n_labels in rng.integers(25, 60), rng.integers(4, 12):
        labels = _labels(rng, n_rows, n_labels)
        blocks.append(np.eye(n_labels)[labels])
        signal += rng.normal(size=n_labels)[labels]
    return np.hstack(blocks), noisy(rng, signal)


def one_hot_200(rng: Generator, size: int) -> Draw:
    """200 dummies with a few rows each, which decide y, beside one useless number."""
    labels = rng.integers(200, size=all_rows(size))
    X = np.column_stack([np.eye(200)[labels], rng.random(len(labels))])
    return X, noisy(rng, rng.normal(size=200)[labels])


def integer_ids(rng: Generator, size: int) -> Draw:
    """A shop's number, whose order means nothing, beside a useless row number."""
    n_rows, n_shops = all_rows(size), size // rng.integers(10, 30)
    numbers, shops = rng.normal(size=(n_rows, 4)), _labels(rng, n_rows, n_shops)
    signal = rng.normal(size=n_shops)[shops] + 0.5 * smooth(rng, numbers)
    return np.column_stack([1000 + shops, rng.permutation(n_rows), numbers]), noisy(rng, signal)


def rare_flags(rng: Generator, size: int) -> Draw:
    """Thirty flags that 0.5% to 4% of the rows have. Eight have a large effect."""
    numbers = rng.normal(size=(all_rows(size), 4))
    flags = rng.random((len(numbers), 30)) < rng.uniform(0.005, 0.04, 30)
    signal = flags[:, :8] @ rng.uniform(2, 5, 8) + 0.5 * smooth(rng, numbers)
    return np.hstack([flags, numbers]), noisy(rng, signal)


def heavy_tails(rng: Generator, size: int) -> Draw:
    """Log-normal and Student's columns, on which y depends through their logarithms."""
    n_rows = all_rows(size)
    logs, returns = rng.normal(size=(n_rows, 5)), rng.standard_t(1.5, (n_rows, 3))
    signal = smooth(rng, logs) + 0.4 * np.arcsinh(returns[:, 0])
    return np.hstack([np.exp(logs * rng.uniform(1, 3, 5)), returns]), noisy(rng, signal)


def telling_gaps(rng: Generator, size: int) -> Draw:
    """One column is missing where it is high, and another's gaps have an effect of their own."""
    X = normal_columns(rng, all_rows(size))
    withheld = X[:, 0] + 0.5 * rng.normal(size=len(X)) > rng.uniform(0.5, 1.2)
    skipped = rng.random(len(X)) < rng.uniform(0.1, 0.3)
    signal = smooth(rng, X) + rng.uniform(1, 2.5) * skipped
    X[withheld, 0] = np.nan
    X[skipped, 4] = np.nan
    X[rng.random(X.shape) < 0.03] = np.nan
    return X, noisy(rng, signal)


def first_gap(rng: Generator, size: int) -> Draw:
    """Two close measures of one quantity. Only test rows lack one of them."""
    X = normal_columns(rng, all_rows(size))
    twin = X[:, 0] + rng.uniform(0.1, 0.3) * rng.normal(size=len(X))
    signal = 0.5 * smooth(rng, X) + twin + rng.uniform(0, 2) * (twin - X[:, 0])
    lost = rng.random(len(X)) < rng.uniform(0.1, 0.3)
    lost[:size] = False
    twin[lost] = np.nan
    return np.column_stack([X, twin]), noisy(rng, signal)


def sentinels(rng: Generator, size: int) -> Draw:
    """Codes such as -999 stand for unknown values in three columns."""
    X = normal_columns(rng, all_rows(size))
    signal = smooth(rng, X)
    X = 50 + 10 * X
    for column, code in enumerate(rng.permutation([-999, -1, 9999])):
        unknown = rng.random(len(X)) < rng.uniform(0.02, 0.15)
        X[unknown, column] = code
        signal += rng.normal(scale=0.5) * unknown
    return X, noisy(rng, signal)


def wide(rng: Generator, size: int) -> Draw:
    """150 to 300 columns that share ten factors. Eight columns matter."""
    n_rows, n_columns = all_rows(size), rng.integers(150, 301)
    factors = rng.normal(size=(n_rows, 10))[:, rng.integers(10, size=n_columns)]
    X = rng.normal(size=(n_rows, n_columns)) + rng.uniform(0.3, 1) * factors
    signal = smooth(rng, X) + 0.7 * standardise(X[:, 4:8] @ effects(rng, 4))
    return X[:, rng.permutation(n_columns)], noisy(rng, signal)


def word_counts(rng: Generator, size: int) -> Draw:
    """Counts of 400 words under Zipf's law, in texts of uneven length. Thirty words matter."""
    lengths = rng.lognormal(np.log(rng.uniform(20, 50)), 0.6, all_rows(size))
    frequencies = 1 / np.arange(3, 403)
    X = rng.poisson(np.outer(lengths, frequencies / frequencies.sum()))
    telling = rng.choice(np.arange(5, 150), 30, replace=False)
    return X, noisy(rng, np.sqrt(X[:, telling]) @ effects(rng, 30))
