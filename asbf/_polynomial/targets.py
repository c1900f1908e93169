"""The targets as bounded leaves see them, so that a few wild values do no more than local harm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray

MOST_WILD = 3  # rows at each end
_ROWS_PER_WILD = 20
_GAP = 2  # times the range of the other targets


class LeafTargets(NamedTuple):
    """What the leaves are fitted to, and how far their bounds may be widened."""

    y: FloatArray  # (rows, outputs); the given array itself if no value is wild
    usual: FloatArray  # (outputs, 2): the range without the one most extreme row at each end


def tame(y: FloatArray) -> LeafTargets:
    """Move the few targets that lie far beyond all the others to the nearest of those."""
    ordered = np.sort(y, axis=0)
    low, high = ordered[0], ordered[-1]
    most = min(MOST_WILD, len(y) // _ROWS_PER_WILD)
    least, greatest = ordered[most], ordered[-1 - most]
    varies = least < greatest  # A rare class is not wild.
    for count in range(1, most + 1):
        inner_low, inner_high = ordered[count], ordered[-1 - count]
        rise, fall = ordered[-count] - inner_high, inner_low - ordered[count - 1]
        high = np.where(varies & (rise > _GAP * (inner_high - least)), inner_high, high)
        low = np.where(varies & (fall > _GAP * (greatest - inner_low)), inner_low, low)
    if (low > ordered[0]).any() or (high < ordered[-1]).any():
        y = y.clip(low, high)
    second = min(1, (len(y) - 1) // 2)
    return LeafTargets(y, ordered[[second, -1 - second]].clip(low, high).T.copy())


class TargetSource:
    """The targets of a fit, for trees that draw all of its rows or some."""

    def __init__(self, y: FloatArray) -> None:
        self.y, self.whole = y, tame(y)

    def of_rows(self, parts: Sequence[NDArray[np.integer]]) -> LeafTargets:
        """Return the targets of a tree that drew only these rows. y has an entry for every row."""
        drawn = self.y[np.concatenate(parts)]
        tamed, usual = tame(drawn)
        y = self.y if tamed is drawn else self.y.clip(tamed.min(axis=0), tamed.max(axis=0))
        return LeafTargets(y, usual)
