"""Fits the step from the trees' mean scores to probabilities. A mean of trees is timid."""

from __future__ import annotations

import numpy as np

from .._common.algebra import minimise, softmax
from .._common.aliases import FloatArray
from .._common.portable import exps, logs
from .._model.last_steps import FLOOR, MOST_POWER, Calibration, to_probabilities

_MISLABELLED = 0.001  # added to each likelihood, so that a few wrong labels cannot set the power
_PENALTY = 2.0  # on the logarithms of the power and the factors, in rows
_LEAST_POWER = 0.1


def fit_calibration(
    halves: list[FloatArray], indicators: FloatArray, weights: FloatArray, noise_left: float
) -> Calibration:
    """Calibrate a forest by the held-out scores from two sets of its trees, NaN where none.

    A mean of few trees is noisy, which lowers the power. Each set has twice the noise of both
    together, so the fit is extrapolated to the forest, which has ``noise_left`` times as much.
    The ``weights`` say how many independent rows each row is worth.
    """
    stacked = np.stack(halves)
    counts = np.count_nonzero(~np.isnan(stacked), axis=0)
    both = np.nansum(stacked, axis=0) / np.where(counts, counts, np.nan)
    point = _fit(both, indicators, weights, np.zeros(1 + both.shape[1]))
    noisier = np.mean([_fit(half, indicators, weights, point) for half in halves], axis=0)
    power, *factors = exps(point + (1 - noise_left) * (point - noisier))
    return float(np.clip(power, _LEAST_POWER, MOST_POWER)), np.array(factors)


def _fit(
    scores: FloatArray, indicators: FloatArray, weights: FloatArray, start: FloatArray
) -> FloatArray:
    """Return the logarithms of the power and the factors of highest penalised likelihood."""
    known = ~np.isnan(scores[:, 0])
    if not known.any():
        return np.zeros(len(start))
    # By class and row, which makes the sums over classes quick.
    logits, y = logs(to_probabilities(scores[known]).T + FLOOR), indicators[known].T.copy()
    shares = weights[known]

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        power = exps(point[:1])[0]
        fitted = softmax(power * logits + point[1:, None], axis=0)
        own = (fitted * y).sum(axis=0)
        errors = (fitted - y) * (shares * own / (own + _MISLABELLED))
        slopes = np.append(power * (errors * logits).sum(), errors.sum(axis=1))
        value = _PENALTY * np.square(point).sum() - (shares * logs(own + _MISLABELLED)).sum()
        return value, slopes + 2 * _PENALTY * point

    fitted = softmax(logits, axis=0)
    spread = fitted * np.square(logits - (fitted * logits).sum(axis=0))
    bends = np.append((shares * spread).sum(), (shares * fitted * (1 - fitted)).sum(axis=1))
    return minimise(loss, start, 1 / (bends + 2 * _PENALTY))
