"""The scorers that a search maximises."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import get_scorer


def negative_squared_error(
    forest: Any,
    X: Any,
    y: NDArray[np.float64],
    sample_weight: NDArray[np.float64] | None = None,
    scale: NDArray[np.float64] | float = 1.0,
) -> float:
    """Score as "neg_mean_squared_error" does, with a scale for each output and no rechecking."""
    errors = (forest.predict(X) - y).reshape(len(y), -1) / scale
    if sample_weight is not None:
        sample_weight = sample_weight / sample_weight.max()
    return -float(np.average((errors**2).mean(axis=1), weights=sample_weight))


def negative_log_loss(forest: Any, X: Any, y: NDArray[np.int64]) -> float:
    """Score class numbers, with a floor so that one sure mistake is not infinitely bad."""
    return float(np.log(forest.predict_proba(X)[np.arange(len(y)), y].clip(0.01)).mean())


def read_scoring(
    scoring: Any, targets: NDArray[np.float64], weights: NDArray[np.float64] | None
) -> Callable[..., float]:
    """Turn the `scoring` parameter into a function of (estimator, X, y[, sample_weight])."""
    if scoring is None:
        kept = targets if weights is None else targets[weights > 0]
        scale = kept.std(axis=0) if targets.shape[1] > 1 else np.ones(1)
        return partial(negative_squared_error, scale=np.where(scale > 0, scale, 1.0))
    if isinstance(scoring, str):
        return get_scorer(scoring)
    if not callable(scoring):
        raise ValueError(
            f"The 'scoring' parameter must be one scorer, its name or None. Got {scoring!r}."
        )
    options = {} if weights is None else {"sample_weight": weights}
    try:
        inspect.signature(scoring).bind("estimator", "X", "y", **options)
    except TypeError:
        raise ValueError(
            f"scoring must take (estimator, X, y{', sample_weight' if options else ''}). "
            "Wrap a metric of (y_true, y_pred) in sklearn.metrics.make_scorer."
        ) from None
    return scoring
