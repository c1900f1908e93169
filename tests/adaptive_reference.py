"""The default rules by brute force in NumPy. It shares no code with the engine."""

import numpy as np


def shrunk_fit(z, y, w, penalty, prior):
    """The mean inputs, the level, and the slopes shrunk toward the prior."""
    centre, level = w @ z / w.sum(), w @ y / w.sum()
    A = (z - centre) * np.sqrt(w)[:, None]
    rest = (y - level) * np.sqrt(w) - A @ prior
    return centre, level, prior + np.linalg.solve(A.T @ A + np.diag(penalty), A.T @ rest)


def rescaled_trend(z, y, w, slopes):
    """y about its mean, and the multiple of a trend that fits it, shrunk toward 1 by one row."""
    y, trend = (values - w @ values / w.sum() for values in (y, z @ slopes))
    if not trend.any():
        return y, trend
    multiple = (len(y) * (w @ (y * trend)) / (w @ trend**2) + 1) / (len(y) + 1)
    return y, np.clip(multiple, 0, 2) * trend


def row_worth(z, w):
    """The penalty on each slope that is worth one row."""
    return (w @ (z - w @ z / w.sum()) ** 2 + 0.001 * w.sum()) / len(w)


def chain(z, y, w, groups, ridge, absent=-1):
    """Fit down nested groups of rows. The penalties count an `absent` row, but nothing else."""
    slopes, n_fitted = np.zeros(z.shape[1]), np.inf
    groups = [rows for rows in groups if (rows != absent).any()]
    for rows in groups:
        if rows is not groups[-1] and len(rows) > 0.5 * n_fitted:
            continue
        n_fitted, worth, rows = len(rows), row_worth(z[rows], w[rows]), rows[rows != absent]
        centre, level, slopes = shrunk_fit(z[rows], y[rows], w[rows], ridge * worth, slopes)
    return centre, level, slopes


def lower_bound(around, seen):
    """The least y nearby less a margin, which ends at one of a tree's 8 least targets if it can."""
    bound, extremes = around.min() - 0.2 * np.ptp(around), np.sort(seen)[:8]
    return min(extremes[extremes >= bound], default=bound)


def leaf_bounds(z, y, groups, centre, slopes):
    """A low and a high from the last group of 10 rows, with room for one binary input."""
    seen, around = y[groups[0]], y[[groups[0], *(rows for rows in groups if len(rows) >= 10)][-1]]
    reach = [0.0]
    for column, mean, slope in zip(z.T, centre, slopes, strict=True):
        if len(np.unique(column)) == 2 and np.ptp(around):
            reach += list(slope * (np.unique(column) - mean))
    return lower_bound(around, seen) + min(reach), max(reach) - lower_bound(-around, -seen)


def keep_total(value, level, rises, w, low, high):
    """Scale a value about a bound, by what takes the clipped mean of new rows back to the level."""
    new = level + np.sqrt((len(w) + 1) / max(len(w) - 1, 1)) * rises
    added = np.average(new.clip(low, high) - new, weights=w)
    if abs(added) <= 1e-12 * (high - low) or low == high:
        return value
    pivot = low if added > 0 else high
    return pivot + (value - pivot) * (level - pivot) / (level + added - pivot)


def bounded_prediction(z, y, w, groups, ridge, row, absent=-1):
    """What a leaf at the end of these groups predicts for a row, under clip=True."""
    centre, level, slopes = chain(z, y, w, groups, ridge, absent)
    groups = [rows[rows != absent] for rows in groups if (rows != absent).any()]
    bounds, seen, leaf = leaf_bounds(z, y, groups, centre, slopes), y[groups[0]], groups[-1]
    rises, others = (z - centre) @ slopes, y[np.arange(len(y)) != absent]
    ends = np.clip(bounds, seen.min(), seen.max())
    value = keep_total(level + rises[row], level, rises[leaf], w[leaf], *ends)
    return np.clip(value, *bounds).clip(others.min(), others.max())


def tied_prediction(z, Y, w, groups, ridge, row, absent=-1):
    """The same for tied outputs: all go as far from their levels as the first to meet a bound."""
    present = [rows[rows != absent] for rows in groups if (rows != absent).any()]
    levels, rises, pull = np.zeros(Y.shape[1]), np.zeros(Y.shape[1]), 1.0
    for at, y in enumerate(Y.T):
        centre, levels[at], slopes = chain(z, y, w, groups, ridge, absent)
        rises[at] = (z[row] - centre) @ slopes
        low, high = leaf_bounds(z, y, present, centre, slopes)
        if rises[at]:
            pull = min(pull, ((high if rises[at] > 0 else low) - levels[at]) / rises[at])
    return levels + pull * rises


def two_line_gain(x, r, w, left):
    """The fall in squares from a mean and a shrunk line in x on each side."""
    if left.all() or not left.any():
        return 0.0
    penalty = w @ (x - w @ x / w.sum()) ** 2 / len(x)
    gain = -((w @ r) ** 2) / w.sum()
    for side in left, ~left:
        offsets = x[side] - w[side] @ x[side] / w[side].sum()
        gain += (w[side] @ r[side]) ** 2 / w[side].sum()
        if penalty > 1e-9:
            gain += (w[side] @ (offsets * r[side])) ** 2 / (w[side] @ offsets**2 + penalty)
    return gain


def spread_excess(x, r):
    """How well a cut on x, with a twentieth of the rows on each side, sorts |r|."""
    order = np.argsort(x, kind="stable")
    x, sizes, n = x[order], np.abs(r[order]) - np.abs(r).mean(), len(x)
    counts = np.arange(1, n)
    usable = (20 * counts >= n) & (20 * counts <= 19 * n) & (x[1:] > x[:-1])
    gains = np.cumsum(sizes)[:-1] ** 2 * n / (counts * (n - counts))
    return max(gains[usable].max(initial=0) / sizes.var() - 12, 0)


def paths(tree, X, rows):
    """For each row of X, the given rows in each node on its path."""
    passes = tree.decision_path(X).toarray().astype(bool)
    members = [rows[column[rows]] for column in passes.T]
    return [[members[node] for node in np.flatnonzero(path)] for path in passes]
