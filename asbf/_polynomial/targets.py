"""The targets as the leaves see them, so that a few wild values do no more than local harm."""

from __future__ import annotations

import numpy as np

from .._common.aliases import FloatArray
from .._common.warn import warn_user
from .._input.training_data import TrainingData
from .record import Polynomials

ROWS_PER_WILD = 20
_GAP = 2  # times the range of the other targets
_NOTICEABLE = 0.02  # of the sum of the targets' sizes


def usual_range(y: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """Return each output's range, less the targets that lie far beyond all the others.

    Those are at most ``most`` at each end. y has more than twice as many rows.
    """
    ordered = np.sort(y, axis=0) if most else np.array([y.min(axis=0), y.max(axis=0)])
    low, high = ordered[0], ordered[-1]
    least, greatest = ordered[most], ordered[-1 - most]
    varies = least < greatest  # A rare class is not wild.
    for count in range(1, most + 1):
        inner_low, inner_high = ordered[count], ordered[-1 - count]
        rise, fall = ordered[-count] - inner_high, inner_low - ordered[count - 1]
        high = np.where(varies & (rise > _GAP * (inner_high - least)), inner_high, high)
        low = np.where(varies & (fall > _GAP * (greatest - inner_low)), inner_low, low)
    return low, high


def winsorise(y: FloatArray, most: int, drawn: FloatArray | None = None) -> FloatArray:
    """Move wild targets to the nearest of the others. If there is none, return y itself.

    A tree that drew only some rows gives their targets, so that no other row's reaches it.
    """
    drawn = y if drawn is None else drawn
    if not (most := min(most, len(drawn) // ROWS_PER_WILD)):
        return y
    low, high = usual_range(drawn, most)
    return y.clip(low, high) if (drawn < low).any() or (drawn > high).any() else y


def warn_of_winsorising(data: TrainingData, leaves: list[Polynomials | None]) -> None:
    """Warn the caller of ``fit``, if there is cause."""
    if message := describe_winsorising(data, leaves):
        warn_user(message)


def describe_winsorising(data: TrainingData, leaves: list[Polynomials | None]) -> str | None:
    """Return a warning if winsorising moves the mean of y noticeably."""
    y, weights = data.scaled_y, 1 if data.weights is None else data.weights[:, None]
    moves = (y - winsorise(y, max(each.wild_targets if each else 0 for each in leaves))) * weights
    shares = np.abs(moves.sum(axis=0)) / np.abs(y * weights).sum(axis=0).clip(1e-300)
    if shares.max() > _NOTICEABLE:
        rows = np.flatnonzero(moves[:, shares.argmax()])
        return (
            f"The targets of rows {(rows if data.kept is None else data.kept[rows]).tolist()} lie "
            "far beyond all others, and the leaves treat them as the nearest of those. That leaves "
            f"out {shares.max():.0%} of the total of |y|. Correct them if they are errors. If they "
            "are real, such as large claims, set clip=False or degree=0 to count them in full."
        )
    return None
