"""The rules of a tree, by brute force in NumPy. It shares no code with the engine.

Nothing here is clever: every cut of every feature is written out as a row mask and scored from
the definition, and every polynomial is a dense solve. `audit.py` holds fitted trees against it.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy


def goes_left(x, threshold, missing_left):
    return np.where(np.isnan(x), missing_left, x <= threshold).astype(bool)


def are_uneven(weights):
    return np.var(weights / weights.mean()) > 0.5


def least_leaf_size(k, weights):
    """k, raised by the spread of a node's weights. It applies if the user's `are_uneven`."""
    return max(k, min(100, math.floor(8 * np.var(weights / weights.mean()) + 1e-9)))


def least_child_size(n, k, alpha):
    return max(k, min(math.ceil(alpha * n - 1e-9), n // 2))


def all_cuts(x):
    """Thresholds and NaN directions of every cut that separates some of the values `x`."""
    values = np.unique(x[~np.isnan(x)])
    middle = values[:-1] / 2 + values[1:] / 2
    middle = np.where(middle < values[1:], middle, values[:-1])
    if not np.isnan(x).any() or not len(values):
        return middle, np.zeros(len(middle), dtype=bool)
    thresholds = np.concatenate([[-np.inf], middle, middle, [np.inf]])
    return thresholds, np.arange(len(thresholds)) <= len(middle)


def weighted_medians(y, weights):
    """The lowest and highest minimisers of the weighted absolute error, for a 1-d `y`."""
    errors = np.abs(y[:, None] - y) @ weights
    best = y[errors <= errors.min() * (1 + 1e-12)]
    return best.min(), best.max()


def losses(criterion, y, weights):
    """The loss of the best constant for `y` (rows, outputs), under each row of `weights`."""
    loss = np.zeros(len(weights))
    if not len(y):
        return loss
    total = weights.sum(axis=1)
    for column in y.T:
        mean = (weights @ column / np.where(total > 0, total, 1))[:, None]
        if criterion == "absolute_error":
            loss += (weights @ np.abs(column[:, None] - column)).min(axis=1)
        elif criterion == "poisson":
            loss += (weights * xlogy(column, column / np.where(mean > 0, mean, 1))).sum(axis=1)
        else:
            loss += (weights * (column - mean) ** 2).sum(axis=1)
    return loss


def gains(criterion, y, weights, left):
    """The fall in loss for each row of the mask `left` (cuts, rows)."""
    parts = losses(criterion, y, np.vstack([weights, weights * left, weights * ~left]))
    return parts[0] - parts[1 : len(left) + 1] - parts[len(left) + 1 :]


def monomials(z, degree):
    """All monomials of degree 1 to `degree` in the columns of `z`."""
    terms = [
        z[:, list(term)].prod(axis=1)
        for order in range(1, degree + 1)
        for term in itertools.combinations_with_replacement(range(z.shape[1]), order)
    ]
    return np.column_stack(terms) if terms else np.empty((len(z), 0))


def polynomial_inputs(X_train, X):
    """`X` in robust standard units, with a 0/1 input for each training column that has NaN."""
    inputs = []
    for train, x in zip(X_train.T, X.T, strict=True):
        seen = train[~np.isnan(train)]
        if len(seen) and seen.min() < seen.max():
            low, median, high = np.percentile(seen, [25, 50, 75])
            scale = (high - low) / 1.349 or seen.std()
            inputs.append(np.nan_to_num((x - median) / scale))
        if 0 < len(seen) < len(train):
            inputs.append(np.isnan(x).astype(float))
    return np.column_stack(inputs) if inputs else np.empty((len(X), 0))


@dataclass
class Polynomial:
    """mean + (g(z - origin) - centre) . slopes"""

    degree: int
    origin: np.ndarray
    centre: np.ndarray
    mean: np.ndarray
    slopes: np.ndarray
    condition: float = 1.0

    def __call__(self, z):
        return self.mean + (monomials(z - self.origin, self.degree) - self.centre) @ self.slopes


def shrunk_fit(z, y, weights, degree, ridge, parent):
    """The polynomial whose slopes are pulled toward those of `parent` (None at the root)."""
    weights = weights / weights.mean()
    basis = monomials(z, degree)
    centre, mean = weights @ basis / len(z), weights @ y / len(z)
    A = (basis - centre) * np.sqrt(weights)[:, None]
    prior = np.zeros((A.shape[1], y.shape[1])) if parent is None else parent.slopes
    gram = A.T @ A
    penalty = ridge * np.diag(np.diag(gram) / len(z) + 0.001)
    target = (y - mean) * np.sqrt(weights)[:, None] - A @ prior
    slopes = prior + np.linalg.solve(gram + penalty, A.T @ target)
    return Polynomial(degree, np.zeros(z.shape[1]), centre, mean, slopes)


def plain_fit(z, y, weights, degree):
    """Least squares, of minimum norm in the node's own centred basis of unit columns."""
    weights = weights / weights.sum()
    origin = np.where(np.ptp(z, axis=0) > 0, weights @ z, z[0])
    basis = monomials(z - origin, degree)
    centre, mean = weights @ basis, weights @ y
    A = (basis - centre) * np.sqrt(weights)[:, None]
    length = np.linalg.norm(A, axis=0)
    length[np.ptp(basis, axis=0) <= 1e-12 * np.abs(basis).max(axis=0)] = np.inf
    target = (y - mean) * np.sqrt(weights)[:, None]
    slopes, _, rank, singular = np.linalg.lstsq(A / length, target, rcond=1e-11)
    condition = singular[0] / singular[rank - 1] if rank else 1.0
    return Polynomial(degree, origin, centre, mean, slopes / length[:, None], condition)


def cyclic_windows(n_features, mtry):
    """Every collection of candidate sets that a round can hold."""
    for rest in itertools.permutations(range(1, n_features)):
        order = (0, *rest) * 2
        yield [order[start : start + mtry] for start in range(n_features)]
