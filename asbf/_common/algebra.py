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


def invert_columns(A: FloatArray, tolerance: float) -> FloatArray:
    """Return the matrix that turns y into the least-squares coefficients of A's columns.

    A column gets a row of zeros if the earlier ones leave under ``tolerance`` of its length.
    """
    basis = np.array(A.T, order="C")
    lengths, triangle = np.sqrt((basis * basis).sum(axis=1)), np.eye(len(basis))
    for j, column in enumerate(basis):
        for _ in range(2):  # The second pass of Gram and Schmidt removes the first's rounding.
            overlaps = (basis[:j] * column).sum(axis=1)
            column -= (basis[:j] * overlaps[:, None]).sum(axis=0)
            triangle[:j, j] += overlaps
        length = np.sqrt((column * column).sum())
        triangle[j, j] = length if length > tolerance * lengths[j] else np.inf
        column /= triangle[j, j]
    for j in reversed(range(len(basis))):
        basis[j] -= (basis[j + 1 :] * triangle[j, j + 1 :, None]).sum(axis=0)
        basis[j] /= triangle[j, j]
    return basis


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
