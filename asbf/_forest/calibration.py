"""Fits the step from the trees' mean scores to probabilities. A mean of trees is timid."""

from __future__ import annotations

import numpy as np

from .._common.algebra import minimise, softmax
from .._common.aliases import FloatArray
from .._common.portable import exps, logs
from .._model.last_steps import MOST_WEIGHT, Calibration, curve_terms, to_probabilities
from .judging import mean_of_known

_USUAL_WEIGHTS = np.array([0.8, 0.3, 0.5])  # of the curve's terms, which few rows leave as they are
_WEIGHT_PENALTY, _FACTOR_PENALTY = 1.0, 0.5  # on their logarithms, in rows


def fit_calibration(
    halves: FloatArray, indicators: FloatArray, weights: FloatArray, noise_left: float
) -> Calibration:
    """Calibrate a forest by the held-out scores from two sets of its trees, NaN where none.

    A mean of few trees is noisy, which flattens the curve. Each set has twice the noise of both
    together, so the curve's steepness is extrapolated to the forest, which has ``noise_left`` times
    as much. The ``weights`` say how many independent rows each row is worth.
    """
    rates = (indicators.T * weights).sum(axis=1) / weights.sum()
    at_rates, log_rates = curve_terms(rates), logs(rates.clip(1e-12))

    def fit(scores: FloatArray, shapes: FloatArray, usual: FloatArray) -> FloatArray:
        """Return the logarithms of a weight on each shape of curve, and then of the factors."""
        known = ~np.isnan(scores[:, 0])
        # By class and row, which makes the sums over classes quick. A score that equals its class's
        # rate stays as it is, unless the factors say otherwise.
        terms = curve_terms(to_probabilities(scores[known]).T) - at_rates[:, :, None]
        curves = np.array([(shape[:, None, None] * terms).sum(axis=0) for shape in shapes])
        return _maximise(curves, log_rates, indicators[known].T.copy(), weights[known], usual)

    usual = np.append(logs(_USUAL_WEIGHTS), np.zeros(len(rates)))
    point = fit(mean_of_known(halves, axis=0), np.eye(3), usual)
    shape, point = exps(point[:3]), np.append(0, point[3:])
    noisier = np.mean([fit(half, shape[None], point) for half in halves], axis=0)
    steepness, *factors = exps(point + (1 - noise_left) * (point - noisier))
    shape = np.minimum(steepness * shape, MOST_WEIGHT)
    offsets = log_rates - (shape[:, None] * at_rates).sum(axis=0)
    return shape, factors * exps(offsets - offsets.mean())


def _maximise(
    curves: FloatArray, offsets: FloatArray, y: FloatArray, weights: FloatArray, usual: FloatArray
) -> FloatArray:
    """Return the point of highest penalised likelihood. ``curves`` is (curves, classes, rows)."""
    n_curves = len(curves)
    penalties = np.repeat([_WEIGHT_PENALTY, _FACTOR_PENALTY], [n_curves, len(y)])

    def fit_at(point: FloatArray) -> tuple[FloatArray, FloatArray]:
        parts = exps(point[:n_curves])[:, None, None] * curves
        return parts, softmax(parts.sum(axis=0) + (offsets + point[n_curves:])[:, None], axis=0)

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        parts, fitted = fit_at(point)
        errors, gaps = (fitted - y) * weights, point - usual
        slopes = np.append((errors * parts).sum(axis=(1, 2)), errors.sum(axis=1))
        likelihood = (weights * logs((fitted * y).sum(axis=0) + 1e-300)).sum()
        return (penalties * gaps * gaps).sum() - likelihood, slopes + 2 * penalties * gaps

    parts, fitted = fit_at(usual)
    spreads = fitted * np.square(parts - (fitted * parts).sum(axis=1, keepdims=True))
    bends = (weights * spreads).sum(axis=(1, 2)), (weights * fitted * (1 - fitted)).sum(axis=1)
    return minimise(loss, usual, 1 / (np.concatenate(bends) + 2 * penalties))
