"""The losses by which the benchmarks judge predictions."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

FLOOR = 0.001  # of a probability in the log loss


def rmse(y: np.ndarray, predicted: np.ndarray) -> float:
    """Return the root of the mean squared error over all rows and outputs."""
    return float(np.sqrt(np.mean((predicted - y) ** 2)))


def log_loss(y: np.ndarray, probabilities: np.ndarray, classes: np.ndarray | None = None) -> float:
    """Return the log loss. `classes` names the columns, which by default are 0, 1 and so on."""
    if classes is None:
        classes = np.arange(probabilities.shape[1])
    of_true_class = (probabilities * (classes == y[:, None])).sum(axis=1)
    return float(-np.log(of_true_class.clip(FLOOR)).mean())


def loss_of(model: Any, X: Any, y: np.ndarray, log_floor: float | None = None) -> float:
    """Return a fitted model's RMSE or log loss, over all outputs.

    With `log_floor`, predictions are raised to at least that, and the RMSE is of the logarithms.
    """
    if log_floor is not None:
        return rmse(np.log(y), np.log(model.predict(X).clip(log_floor)))
    if not is_classifier(model):
        return rmse(y, model.predict(X))
    if y.ndim == 1:
        return log_loss(y, model.predict_proba(X), model.classes_)
    return float(np.mean(list(map(log_loss, y.T, model.predict_proba(X), model.classes_))))
