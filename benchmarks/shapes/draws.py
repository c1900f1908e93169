"""What the generators of shapes share.

A generator takes a random generator and the number of training rows. It returns X and a noisy,
numeric y, with the training rows first and the test rows after them.
"""

import numpy as np
from numpy.random import Generator

LEAST_TEST_ROWS = 4000
NOISE = 0.15, 0.6  # the range of the noise's standard deviation, over the signal's

Draw = tuple[np.ndarray, np.ndarray]


def all_rows(size: int) -> int:
    """Return the number of training and test rows together."""
    return size + max(LEAST_TEST_ROWS, 2 * size)


def standardise(values: np.ndarray) -> np.ndarray:
    """Give each column a mean of 0 and a standard deviation of 1."""
    return (values - values.mean(axis=0)) / values.std(axis=0)


def effects(rng: Generator, count: int) -> np.ndarray:
    """Draw coefficients of either sign, none of them negligible."""
    return rng.choice([-1, 1], count) * rng.uniform(0.5, 1.5, count)


def normal_columns(rng: Generator, n_rows: int) -> np.ndarray:
    """Draw 5 to 10 standard normal columns."""
    return rng.normal(size=(n_rows, rng.integers(5, 11)))


def smooth(rng: Generator, X: np.ndarray) -> np.ndarray:
    """Return a standardised signal of four columns: a trend, a plateau, a bend and a product."""
    a, b, c, d = standardise(X[:, :4]).T
    terms = np.column_stack([a, 1.5 * np.tanh(2 * b), np.abs(c), 0.5 * a * d])
    return standardise(terms @ effects(rng, 4))


def noisy(rng: Generator, signal: np.ndarray) -> np.ndarray:
    """Add normal noise, so that the best possible R² lies between 0.74 and 0.98."""
    return signal + rng.uniform(*NOISE) * signal.std() * rng.normal(size=signal.shape)
