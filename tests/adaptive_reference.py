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


def usual_range(y):
    """Up to three values at each end, far beyond the rest, move to the nearest of the rest."""
    ordered, most = np.sort(y), min(3, len(y) // 20)
    low, high = ordered[0], ordered[-1]
    for count in range(1, most + 1 if ordered[most] < ordered[-1 - most] else 0):
        if ordered[-count] - ordered[-count - 1] > 2 * np.ptp(ordered[most:-count]):
            high = ordered[-count - 1]
        if ordered[count] - ordered[count - 1] > 2 * np.ptp(ordered[count:-most]):
            low = ordered[count]
    return low, high


def bounded_prediction(z, y, w, groups, ridge, row, absent=-1):
    """What a leaf at the end of these groups predicts for a row, under clip=True."""
    present = np.arange(len(y)) != absent
    whole_range = y[present].min(), y[present].max()
    y = y.clip(*usual_range(y[present]))
    centre, level, slopes = chain(z, y, w, groups, ridge, absent)
    groups = [rows[rows != absent] for rows in groups]
    around = y[[groups[0], *(rows for rows in groups if len(rows) >= 10)][-1]]
    reach = [0.0]
    for column, mean, slope in zip(z.T, centre, slopes, strict=True):
        if len(np.unique(column)) == 2:
            reach += list(slope * (np.unique(column) - mean))
    margin = 0.2 * np.ptp(around)
    low = around.min() - margin + min(reach) * (margin > 0)
    high = around.max() + margin + max(reach) * (margin > 0)
    return np.clip(level + (z[row] - centre) @ slopes, low, high).clip(*whole_range)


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
