"""Shapes whose target is awkward: skewed, rare, manifold or repeated."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit, softmax

from .draws import Draw, all_rows, noisy, normal_columns, smooth

RARE_EVENTS = 40  # expected among the training rows, whatever their number


def counts(rng: Generator, size: int) -> Draw:
    """Overdispersed counts with a multiplicative rate, and none while a shop is closed."""
    X = normal_columns(rng, all_rows(size))
    is_open = rng.random(len(X)) < rng.uniform(0.7, 0.9)
    rate = rng.uniform(1, 30) * np.exp(2 * np.tanh(smooth(rng, X) / 2)) * is_open
    return np.column_stack([X, is_open]), rng.poisson(rate * rng.gamma(10, 0.1, len(X)))


def mostly_zero(rng: Generator, size: int) -> Draw:
    """Insurance claims: none on about four rows in five, and otherwise a log-normal amount."""
    X = normal_columns(rng, all_rows(size))
    claims = rng.random(len(X)) < expit(1.2 * smooth(rng, X) - rng.uniform(1.5, 2.7))
    return X, claims * rng.lognormal(7 + 0.4 * X[:, 1], rng.uniform(0.6, 1.3))


def many_decades(rng: Generator, size: int) -> Draw:
    """Amounts whose middle 95% span four to six decades."""
    X = normal_columns(rng, all_rows(size))
    exponent = 4 * np.tanh(noisy(rng, smooth(rng, X)) / 3)
    return X, 10 ** (3 + rng.uniform(0.85, 1.25) * exponent)


def many_outputs(rng: Generator, size: int) -> Draw:
    """Ten to twenty outputs, of which three have a signal and the others are noise."""
    X = normal_columns(rng, all_rows(size))
    y = rng.normal(size=(len(X), rng.integers(10, 21)))
    for output in range(3):
        y[:, output] = 2 * noisy(rng, smooth(rng, rng.permutation(X, axis=1)))
    return X, y


def shares(rng: Generator, size: int) -> Draw:
    """Three to five outputs that total 100."""
    X = normal_columns(rng, all_rows(size))
    scores = [
        noisy(rng, smooth(rng, rng.permutation(X, axis=1))) for _ in range(rng.integers(3, 6))
    ]
    return X, 100 * softmax(np.column_stack(scores), axis=1)


def rare_events(rng: Generator, size: int) -> Draw:
    """Events that mostly follow the columns, though a tenth to a third strike anywhere."""
    X = normal_columns(rng, all_rows(size))
    signal, background = smooth(rng, X), rng.uniform(0.1, 0.33)
    risk = expit(rng.uniform(2, 4) * (signal - np.quantile(signal, 0.99)))
    probability = RARE_EVENTS / size * (background + (1 - background) * risk / risk.mean())
    return X, rng.random(len(X)) < probability


def copies(rng: Generator, size: int) -> Draw:
    """Each training row appears three to eight times on average. Test rows are new."""
    X = normal_columns(rng, all_rows(size))
    y = smooth(rng, X) + rng.uniform(0.5, 1.2) * rng.normal(size=len(X))
    originals = rng.integers(size // rng.integers(3, 9), size=size)
    X[:size], y[:size] = X[originals], y[originals]
    return X, y


def near_copies(rng: Generator, size: int) -> Draw:
    """Repeated measurements of each subject, which differ a little in X and in y."""
    X, y = copies(rng, size)
    jitter = rng.uniform(0.02, 0.1)
    return X + jitter * rng.normal(size=X.shape), y + jitter * rng.normal(size=len(y))
