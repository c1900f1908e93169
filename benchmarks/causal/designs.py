"""Simulated studies with a known conditional effect.

A to D are the setups of Nie and Wager (2021), and "smooth step" is from Wager and Athey (2018).
The others add what those lack: jumps, many idle columns, a dose, and few treated rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[np.float64]


class Study(NamedTuple):
    """What is observed, and each row's true effect."""

    X: Array
    treatment: Array
    y: Array
    effect: Array


class Design(NamedTuple):
    """``y = baseline + (treatment - 0.5) * effect + noise``. The functions take X's columns."""

    baseline: Callable[[Array], Any]
    assignment: Callable[[Array], Any]  # the mean of the treatment
    effect: Callable[[Array], Any]
    uniform: bool = False  # the features are otherwise standard normal
    n_features: int = 6
    dose: bool = False  # the treatment is normal about its mean, and otherwise 0 or 1
    noise: Callable[[Array], Any] = lambda x: 1

    def draw(self, n_rows: int, seed: int) -> Study:
        """Return one study."""
        rng = np.random.default_rng(seed)
        X = (rng.random if self.uniform else rng.standard_normal)((n_rows, self.n_features))
        x = X.T
        mean, effect = self.assignment(x), self.effect(x) + np.zeros(n_rows)
        treatment = rng.normal(mean, 1, n_rows) if self.dose else 1.0 * (rng.random(n_rows) < mean)
        y = self.baseline(x) + (treatment - 0.5) * effect + rng.normal(0, self.noise(x), n_rows)
        return Study(X, treatment, y, effect)


def _softplus(z: Array) -> Array:
    return np.logaddexp(0, z)


def _hinge(z: Array) -> Array:
    return np.maximum(z, 0)


DESIGNS = {
    "A": Design(
        lambda x: np.sin(np.pi * x[0] * x[1]) + 2 * (x[2] - 0.5) ** 2 + x[3] + x[4] / 2,
        lambda x: np.clip(np.sin(np.pi * x[0] * x[1]), 0.1, 0.9),
        lambda x: x[:2].mean(axis=0),
        uniform=True,
    ),
    "B": Design(
        lambda x: _hinge(np.maximum(x[0] + x[1], x[2])) + _hinge(x[3] + x[4]),
        lambda x: 0.5,
        lambda x: x[0] + _softplus(x[1]),
    ),
    "C": Design(
        lambda x: 2 * _softplus(x[:3].sum(axis=0)), lambda x: expit(-x[1] - x[2]), lambda x: 1
    ),
    "D": Design(
        lambda x: (_hinge(x[:3].sum(axis=0)) + _hinge(x[3] + x[4])) / 2,
        lambda x: 1 / (1 + np.exp(-x[:2]).sum(axis=0)),
        lambda x: _hinge(x[:3].sum(axis=0)) - _hinge(x[3] + x[4]),
    ),
    "smooth step": Design(
        lambda x: 0,
        lambda x: 0.5,
        lambda x: (1 + expit(20 * (x[:2] - 1 / 3))).prod(axis=0),
        uniform=True,
    ),
    "subgroup": Design(
        lambda x: x[0] + np.abs(x[2]),
        lambda x: expit(x[2] / 2),
        lambda x: 2.0 * (x[0] > 0) * (x[1] > -0.5),
    ),
    "30 columns": Design(
        lambda x: x[:5].sum(axis=0) / 2 + np.cos(2 * x[5]),
        lambda x: expit((x[0] - x[6]) / 2),
        lambda x: _hinge(x[0]) + np.tanh(x[7]),
        n_features=30,
    ),
    "dose": Design(
        lambda x: x[0] * x[1] + x[2],
        lambda x: np.sin(x[0]) + x[2] / 2,
        lambda x: np.sin(1.5 * x[0]) + x[3] / 3,
        dose=True,
    ),
    "few treated": Design(
        lambda x: 4 * x[0] ** 2 + 2 * x[1],
        lambda x: 0.04 + 0.2 * x[0],
        lambda x: 1 + 2 * x[1] * x[2],
        uniform=True,
        noise=lambda x: 0.4 + 1.2 * x[3],
    ),
}
