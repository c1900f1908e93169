"""From the trees' mean scores to probabilities. A mean of trees is timid, so it is sharpened."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from .._common.aliases import FloatArray
from .._saving.format import finite_array, require, saved_number

FLOOR = 0.001  # added to each score, so that no class is ruled out
_MISLABELLED = 0.001  # added to each likelihood, so that a few wrong labels cannot set the power
_PULL = 2.0  # of the logarithms of the power and the factors toward 0, in rows
_LEAST_POWER, _MOST_POWER = 0.1, 16.0

# A power, and a factor for each class.
Calibration = tuple[float, FloatArray]


def to_probabilities(scores: FloatArray, calibration: Calibration | None = None) -> FloatArray:
    """Return the probabilities of one output's classes."""
    # A leaf's values sum to 1 before they are clipped, unless rounding far from the data hid that.
    scores = np.where(scores.any(axis=1, keepdims=True), scores, 1)
    scores /= scores.sum(axis=1, keepdims=True)
    if calibration is not None:
        power, factors = calibration
        scores = factors * (scores + FLOOR) ** power
        scores /= scores.sum(axis=1, keepdims=True)
    return scores


def fit_calibration(
    halves: list[FloatArray], indicators: FloatArray, weights: FloatArray | None, noise_left: float
) -> Calibration:
    """Calibrate a forest by the held-out scores from two sets of its trees, NaN where none.

    A mean of few trees is noisy, which lowers the power. Each set has twice the noise of both
    together, so the fit is extrapolated to the forest, which has ``noise_left`` times as much.
    """
    stacked = np.stack(halves)
    counts = np.count_nonzero(~np.isnan(stacked), axis=0)
    both = np.nansum(stacked, axis=0) / np.where(counts, counts, np.nan)
    point = _fit(both, indicators, weights)
    noisier = np.mean([_fit(half, indicators, weights) for half in halves], axis=0)
    point += (1 - noise_left) * (point - noisier)
    return min(math.exp(point[0]), _MOST_POWER), np.exp(point[1:])


def _fit(scores: FloatArray, indicators: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the logarithms of the power and the factors of highest penalised likelihood."""
    known = ~np.isnan(scores[:, 0])
    if not known.any():
        return np.zeros(1 + scores.shape[1])
    logs, y = np.log(to_probabilities(scores[known]) + FLOOR), indicators[known]
    shares = np.ones(len(y)) if weights is None else weights[known] / weights[known].max()
    shares *= shares.sum() / np.square(shares).sum()  # They add up to the effective number of rows.

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        power = math.exp(point[0])
        fitted = softmax(power * logs + point[1:], axis=1)
        own = (fitted * y).sum(axis=1)
        errors = (fitted - y) * (shares * own / (own + _MISLABELLED))[:, None]
        slopes = np.r_[power * (errors * logs).sum(), errors.sum(axis=0)]
        value = _PULL * np.square(point).sum() - (shares * np.log(own + _MISLABELLED)).sum()
        return value, slopes + 2 * _PULL * point

    bounds = [(math.log(_LEAST_POWER), math.log(_MOST_POWER))] + [(-30, 30)] * y.shape[1]
    best = minimize(loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds)
    return np.asarray(best.x)


def check_calibration(saved: Any, n_classes: int) -> None:
    """Refuse a saved calibration that would not give probabilities."""
    require(len(saved) == 2, "calibration_", "is not a power and its factors")
    state = {"power": saved[0], "factors": saved[1]}
    saved_number(state, "power", 0, _MOST_POWER)
    require((finite_array(state, "factors", n_classes) > 0).all(), "factors", "is not positive")
