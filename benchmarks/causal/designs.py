"""Simulated studies with a known conditional effect.

A to D are the setups of Nie and Wager (2021), and "smooth step" is from Wager and Athey (2018).
The other tuning designs add what those lack: jumps, many idle columns, a dose, few treated rows,
several arms and an instrument. The reporting designs played no part in choosing any constant.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

Array = NDArray[np.float64]


class Study(NamedTuple):
    """What is observed, and each row's true effect."""

    X: Array
    treatment: Array
    y: Array
    effect: Array  # with several arms, a column for each but the first
    propensity: Array  # of the treatment, or of the instrument
    instrument: Array | None = None
    compliance: Array | None = None  # the chance of following the instrument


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
        return Study(X, treatment, y, effect, mean + np.zeros(n_rows))


class Arms(NamedTuple):
    """Three arms, on six normal features. The functions give values for the second and third."""

    baseline: Callable[[Array], Any]
    log_odds: Callable[[Array], Any]  # against the first arm
    effect: Callable[[Array], Any]

    def draw(self, n_rows: int, seed: int) -> Study:
        """Return one study."""
        rng = np.random.default_rng(seed)
        X, zero = rng.standard_normal((n_rows, 6)), np.zeros(n_rows)
        odds, effects = (
            np.column_stack([zero, *(each + zero for each in function(X.T))])
            for function in (self.log_odds, self.effect)
        )
        chances = softmax(odds, axis=1)
        arm = (rng.random((n_rows, 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
        y = self.baseline(X.T) + effects[np.arange(n_rows), arm] + rng.standard_normal(n_rows)
        return Study(X, arm, y, effects[:, 1:], chances)


class Encouragement(NamedTuple):
    """A binary instrument. Rows that do not follow it choose by a hidden cause of y."""

    baseline: Callable[[Array], Any]
    assignment: Callable[[Array], Any]
    compliance: Callable[[Array], Any]
    effect: Callable[[Array], Any]

    def draw(self, n_rows: int, seed: int) -> Study:
        """Return one study."""
        rng = np.random.default_rng(seed)
        X, (hidden, noise) = rng.standard_normal((n_rows, 6)), rng.standard_normal((2, n_rows))
        baseline, chance, compliance, effect = (each(X.T) + np.zeros(n_rows) for each in self)
        instrument = 1.0 * (rng.random(n_rows) < chance)
        treatment = np.where(rng.random(n_rows) < compliance, instrument, hidden > 0)
        y = baseline + (treatment - 0.5) * effect + 0.7 * (hidden + noise)
        return Study(X, treatment, y, effect, chance, instrument, compliance)


def _softplus(z: Array) -> Array:
    return np.logaddexp(0, z)


def _hinge(z: Array) -> Array:
    return np.maximum(z, 0)


TUNING: dict[str, Any] = {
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
    "tenth": Design(lambda x: x[1], lambda x: 0.5, lambda x: 2.0 * (x[0] > 0.9), uniform=True),
    "arms": Arms(
        lambda x: x[0] + _hinge(x[2]),
        lambda x: (x[0] / 2, -x[1] / 2),
        lambda x: (1 + x[1], np.tanh(2 * x[3])),
    ),
    "instrument": Encouragement(
        lambda x: x[2] + np.sin(x[3]),
        lambda x: 0.5,
        lambda x: expit(0.8 + x[1]),
        lambda x: x[0] / 2,
    ),
}
REPORTING: dict[str, Any] = {
    "saturating": Design(
        lambda x: x[0] + np.sin(x[1]) + x[2] * x[3] / 2,
        lambda x: expit(0.6 * x[0] - 0.4 * x[3]),
        lambda x: 1 + np.tanh(x[1] + x[2] / 2),
    ),
    "product": Design(
        lambda x: 3 * np.sqrt(x[0]) + 2 * x[1] * x[4],
        lambda x: 0.2 + 0.5 * x[0],
        lambda x: 4 * x[1] * x[2] - x[3],
        uniform=True,
        n_features=8,
    ),
    "threshold": Design(
        lambda x: np.abs(x[0]) + x[1] / 2,
        lambda x: 0.3,
        lambda x: (x[0] > 0.5) + x[2] / 2,
        noise=lambda x: 0.6 + 0.8 * expit(x[1]),
    ),
    "curved dose": Design(
        lambda x: _softplus(x[0] + x[1]),
        lambda x: x[0] / 2 - x[4] / 3,
        lambda x: 0.5 + x[1] ** 2 / 4 - x[2] / 4,
        dose=True,
    ),
    "graded arms": Arms(
        lambda x: _softplus(x[0] - x[1]) + x[4] / 2,
        lambda x: (0.4 * x[0], 0.4 * x[0] - 0.3 * x[2]),
        lambda x: (0.5 + x[2] / 2, 1 + x[2] - _hinge(x[3])),
    ),
    "unlike arms": Arms(
        lambda x: x[0] * x[1] / 2 + x[2], lambda x: (0, -0.5), lambda x: (0.5, 1.5 * (x[0] > 0))
    ),
    "offer": Encouragement(
        lambda x: _hinge(x[0] + x[1]), lambda x: 0.5, lambda x: 0.7, lambda x: 1 + np.tanh(x[2])
    ),
    "targeted offer": Encouragement(
        lambda x: x[0] + x[1] ** 2 / 2,
        lambda x: expit(x[0] / 2),
        lambda x: 0.3 + 0.6 * expit(2 * x[3]),
        lambda x: _softplus(x[1]) - x[4] / 3,
    ),
}
DESIGNS = TUNING | REPORTING
