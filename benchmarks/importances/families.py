"""Seeded tables on which the true columns are known.

``draw("bends", "class", seed)`` gives X, y and a mask of the true columns.
"""

import zlib
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.shapes.draws import effects, standardise

N_ROWS, N_COLUMNS, N_TRUE = 300, 60, 6
TASKS = "class", "number"

Signal = tuple[np.ndarray, np.ndarray]  # X, whose first `N_TRUE` columns are true, and y's mean


def _normal(rng: Generator) -> np.ndarray:
    return rng.normal(size=(N_ROWS, N_COLUMNS))


def _trend(rng: Generator, X: np.ndarray) -> np.ndarray:
    return standardise(X[:, :N_TRUE]) @ effects(rng, N_TRUE)


def normal(rng: Generator) -> Signal:
    """A linear trend in independent normal columns."""
    X = _normal(rng)
    return X, _trend(rng, X)


def log_normal(rng: Generator) -> Signal:
    """A trend in the logarithms of skewed columns."""
    logs, signal = normal(rng)
    return np.exp(logs * rng.uniform(1.5, 3, N_COLUMNS)), signal


def wild_values(rng: Generator) -> Signal:
    """2% of the values are recorded 10 to 1,000 times too large."""
    X, signal = normal(rng)
    wild = rng.random(X.shape) < 0.02
    X[wild] *= 10 ** rng.uniform(1, 3, wild.sum())
    return X, signal


def bends(rng: Generator) -> Signal:
    """Each true column acts through its distance from its centre, so none has a trend."""
    X = _normal(rng)
    return X, _trend(rng, np.abs(X))


def interactions(rng: Generator) -> Signal:
    """Products of pairs, in which each column has only a slight effect of its own."""
    X = _normal(rng)
    pairs = (X[:, :N_TRUE] + 0.3).reshape(N_ROWS, -1, 2)
    return X, pairs.prod(axis=2) @ effects(rng, N_TRUE // 2)


def binary(rng: Generator) -> Signal:
    """0/1 columns, set on a tenth to a half of the rows."""
    X = (rng.random((N_ROWS, N_COLUMNS)) < rng.uniform(0.1, 0.5, N_COLUMNS)).astype(float)
    return X, _trend(rng, X)


def correlated(rng: Generator) -> Signal:
    """Blocks of ten columns with a correlation of 0.4 to 0.7, each with one true column."""
    correlation = rng.uniform(0.4, 0.7)
    factors = rng.normal(size=(N_ROWS, N_TRUE))[:, np.arange(N_COLUMNS) % N_TRUE]
    X = np.sqrt(correlation) * factors + np.sqrt(1 - correlation) * _normal(rng)
    return X, _trend(rng, X)


def many_valued_noise(rng: Generator) -> Signal:
    """True columns of two to four values, among continuous ones that offer far more cuts."""
    X = _normal(rng)
    X[:, :N_TRUE] = rng.integers(rng.integers(2, 5, N_TRUE), size=(N_ROWS, N_TRUE))
    return X, _trend(rng, X)


def wide(rng: Generator) -> Signal:
    """500 columns and half as many rows as the other families have."""
    X = rng.normal(size=(N_ROWS // 2, 500))
    return X, _trend(rng, X)


# Each generator, with the noise's standard deviation over the signal's.
FAMILIES: dict[str, tuple[Callable[[Generator], Signal], float]] = {
    "normal": (normal, 0.7),
    "log_normal": (log_normal, 0.7),
    "wild_values": (wild_values, 0.7),
    "bends": (bends, 0.5),
    "interactions": (interactions, 0.5),
    "binary": (binary, 0.7),
    "correlated": (correlated, 0.7),
    "weak_signal": (normal, 2.0),
    "many_valued_noise": (many_valued_noise, 0.7),
    "wide": (wide, 0.5),
}


def draw(name: str, task: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X with its columns shuffled, y, and whether each column is a true one."""
    generate, noise = FAMILIES[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    X, signal = generate(rng)
    y = standardise(signal) + noise * rng.normal(size=len(X))
    if task == "class":
        y = (y > np.median(y)).astype(int)
    order = rng.permutation(X.shape[1])
    return X[:, order], y, order < N_TRUE
