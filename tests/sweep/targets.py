"""Columns of y. Each is made from a signal of about unit size, which follows X."""

import numpy as np
from scipy.stats import rankdata

from .chance import pick

NUMBERS = {
    "normal": lambda rng, signal: signal + rng.normal(0, pick(rng, 0.05, 1), len(signal)),
    "heavy tails": lambda rng, signal: 100 * (signal + rng.standard_t(1.5, len(signal))),
    "counts": lambda rng, signal: rng.poisson(3 * np.exp(signal)).astype(float),
    "rare counts": lambda rng, signal: rng.poisson(0.1 * np.exp(signal)).astype(float),
    "amounts": lambda rng, signal: rng.gamma(2, 500 * np.exp(signal)),
    "claims": lambda rng, signal: rng.gamma(rng.poisson(0.4 * np.exp(signal)), 500),
}
NOT_NEGATIVE = {"counts", "rare counts", "amounts", "claims"}
POSITIVE = {"amounts"}
COUNTS = {"counts", "rare counts"}
CLASS_SHARES = {
    "two classes": [0.5, 0.5],
    "uneven classes": [0.85, 0.15],
    "a rare class": [0.98, 0.02],
    "a very rare class": [0.997, 0.003],
    "three classes": [0.3, 0.4, 0.3],
    "five classes, one rare": [0.3, 0.3, 0.2, 0.19, 0.01],
}


def draw_signal(rng, columns):
    """Return a sum of trends, steps and waves in up to three columns."""
    signal = np.zeros(len(columns[0].values))
    for place in rng.permutation(len(columns))[:3]:
        ranks = rankdata(np.nan_to_num(columns[place].values)) / len(signal)
        signal += pick(rng, ranks, -ranks, ranks > 0.6, np.sin(6 * ranks) / 2)
    return (signal - signal.mean()) / (signal.std() + 0.01)


def draw_numbers(rng, kind, signal):
    y = NUMBERS[kind](rng, signal)
    y[0] = y[0] or 1  # A deviance needs some y above zero.
    return y


def draw_classes(rng, kind, signal):
    """Return codes from 0 up. The first rows have one of each class."""
    shares = CLASS_SHARES[kind]
    scores = signal + rng.normal(0, pick(rng, 0.1, 1), len(signal))
    codes = np.digitize(scores, np.quantile(scores, np.cumsum(shares)[:-1]))
    codes[: len(shares)] = np.arange(len(shares))
    return codes
