"""Small numerical methods in elementwise NumPy. BLAS and LAPACK round differently by processor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .aliases import FloatArray
from .portable import exps


def product(A: FloatArray, B: FloatArray) -> FloatArray:
    """Return the product of two matrices."""
    out = np.empty((len(A), B.shape[1]))
    for place, column in enumerate(B.T):
        out[:, place] = (A * column).sum(axis=1)
    return out


def softmax(logits: FloatArray, axis: int = -1) -> FloatArray:
    """Return shares that are proportional to the exponentials."""
    odds = exps(logits - logits.max(axis=axis, keepdims=True))
    return np.asarray(odds / odds.sum(axis=axis, keepdims=True))


def minimise(
    loss: Callable[[FloatArray], tuple[float, FloatArray]], start: FloatArray, scales: FloatArray
) -> FloatArray:
    """Return a minimum of a smooth function, which gives its value and its gradient.

    This is BFGS with backtracking. ``scales`` are guesses of one over the second derivatives. The
    function should be a log-likelihood, since the search ends once a step gains next to nothing.
    """
    point, inverse = start, np.diag(scales)
    value, gradient = loss(point)
    for _ in range(100):
        step = -(inverse * gradient).sum(axis=1)
        if -(step * gradient).sum() < 1e-4:
            break
        step /= max(np.abs(step).max(), 1)
        for _ in range(30):
            new_value, new_gradient = loss(point + step)
            if new_value <= value + 1e-4 * (step * gradient).sum():
                break
            step /= 3
        else:
            break
        change = new_gradient - gradient
        point, value, gradient = point + step, new_value, new_gradient
        if (curvature := (step * change).sum()) > 0:
            image = (inverse * change).sum(axis=1)
            lift = (1 + (change * image).sum() / curvature) * np.outer(step, step)
            inverse += (lift - np.outer(image, step) - np.outer(step, image)) / curvature
    return point
