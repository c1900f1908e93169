"""Shapes whose signal is awkward: abrupt, local, fast or a product."""

import numpy as np
from numpy.random import Generator

from .draws import Draw, all_rows, effects, noisy, normal_columns, smooth, standardise


def binary_products(rng: Generator, size: int) -> Draw:
    """A sum of four products of two to four 0/1 columns."""
    n_columns = rng.integers(10, 21)
    X = rng.random((all_rows(size), n_columns)) < rng.uniform(0.3, 0.7, n_columns)
    terms = [X[:, rng.choice(n_columns, order, replace=False)].all(1) for order in (2, 3, 3, 4)]
    return X, noisy(rng, np.column_stack(terms) @ np.abs(effects(rng, 4)))


def rare_segment(rng: Generator, size: int) -> Draw:
    """A large jump on the 2% to 5% of the rows that are high in two columns."""
    X = normal_columns(rng, all_rows(size))
    edges = np.quantile(X[:, -2:], 1 - np.sqrt(rng.uniform(0.02, 0.05)), axis=0)
    inside = (X[:, -2:] > edges).all(axis=1)
    return X, noisy(rng, smooth(rng, X) + rng.uniform(6, 15) * inside)


def steps(rng: Generator, size: int) -> Draw:
    """A tariff: bands in three columns, and a surcharge on a pair of conditions."""
    X = rng.random((all_rows(size), rng.integers(5, 11)))
    signal = 2.0 * ((X[:, 0] > rng.uniform(0.3, 0.7)) & (X[:, 3] < rng.uniform(0.3, 0.7)))
    for column in X.T[:3]:
        edges = rng.uniform(0.1, 0.9, rng.integers(1, 5))
        signal += (column[:, None] > edges) @ effects(rng, len(edges))
    return X, noisy(rng, signal)


def fast_waves(rng: Generator, size: int) -> Draw:
    """Five to twelve periods along one column, beside a trend in another."""
    X = rng.random((all_rows(size), rng.integers(2, 6)))
    wave = np.sin(2 * np.pi * (rng.uniform(5, 12) * X[:, 0] + rng.random()))
    return X, noisy(rng, wave + rng.uniform(0.5, 1.5) * X[:, 1])


def narrow_peak(rng: Generator, size: int) -> Draw:
    """A resonance that about 1% to 3% of the rows fall on."""
    X = rng.random((all_rows(size), rng.integers(2, 5)))
    distance = (X[:, 0] - rng.uniform(0.2, 0.8)) / rng.uniform(0.005, 0.015)
    return X, noisy(rng, rng.uniform(10, 30) / (1 + distance**2) + X[:, 1])


def ratios(rng: Generator, size: int) -> Draw:
    """Amounts that share a scale, of which only quotients matter, as in debt over income."""
    logs = normal_columns(rng, all_rows(size))
    X = np.exp(rng.uniform(0.3, 0.6) * logs + rng.uniform(0.3, 1) * rng.normal(size=(len(logs), 1)))
    return X, noisy(rng, X[:, 0] / X[:, 1] + rng.uniform(1, 4) * X[:, 2] / (X[:, 2] + X[:, 3]))


def random_walk(rng: Generator, size: int) -> Draw:
    """A level that drifts with time. Test rows lie between the training rows."""
    n_rows = all_rows(size)
    times, others = rng.permutation(n_rows), rng.normal(size=(n_rows, 4))
    level = standardise(rng.normal(size=n_rows).cumsum())[times]
    return np.column_stack([times, others]), noisy(rng, level + 0.2 * others[:, 0])


def full_grid(rng: Generator, size: int) -> Draw:
    """A factorial experiment in four factors. Training covers the grid, and the test repeats it."""
    counts = rng.permutation([3, 4, 5, max(size // 60, 2)])
    grid = rng.permutation(np.indices(counts).reshape(4, -1).T)
    codes = np.resize(grid, (all_rows(size), 4))
    pairs = rng.normal(size=counts[:2])[codes[:, 0], codes[:, 1]]
    signal = smooth(rng, codes) + rng.uniform(0.3, 1) * pairs
    return np.column_stack([codes[:, :3], 2.0 ** (codes[:, 3] / 2)]), noisy(rng, signal)
