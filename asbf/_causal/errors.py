"""Standard errors from the rows' influences, summed within groups."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from .._common.aliases import FloatArray
from .._input.groups import Groups, count_units


def standard_errors(influences: FloatArray, groups: Groups | None) -> FloatArray:
    """Return the errors of estimates that are off by the sums of these columns."""
    unit = np.abs(influences).max(axis=0)  # Squares neither overflow nor vanish in this unit.
    influences, inflation = influences / np.where(unit, unit, 1), 1.0
    if groups is not None:
        influences = np.column_stack([np.bincount(groups, column) for column in influences.T])
        inflation = len(influences) / (len(influences) - 1)
    return np.asarray(unit * np.sqrt(inflation * (influences**2).sum(axis=0)))


def error_law(groups: Groups | None) -> Any:
    """Return the distribution of an error over its standard error. Groups may be few."""
    return stats.norm if groups is None else stats.t(count_units(groups, len(groups)) - 1)


def mean_and_error(
    scores: FloatArray, weights: FloatArray | None, groups: Groups | None
) -> tuple[FloatArray, FloatArray]:
    """Return the mean of each column of scores, and its standard error."""
    scores = scores.reshape(len(scores), -1)
    means = np.average(scores, axis=0, weights=weights)
    shares = 1 / len(scores) if weights is None else weights[:, None] / weights.sum()
    return means, standard_errors(shares * (scores - means), groups)


def tail_probability(estimate: Any, std_error: Any, groups: Groups | None) -> Any:
    """Return how probable an estimate this high is if the truth is 0. No error makes it 0 or 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(error_law(groups).sf(np.divide(estimate, std_error)), nan=1.0)
