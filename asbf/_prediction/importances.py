"""What the features explain, summed over trees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.aliases import FloatArray
from .._tree import Tree


def importances(trees: Sequence[Tree]) -> FloatArray:
    """Return each feature's share of what the trees explain; zeros if there is nothing to share.

    A useless feature's credit is zero only on average, so it is floored after summing.
    """
    total = np.zeros(trees[0].n_features)
    credited = np.zeros(len(total))
    for tree in trees:
        total[tree.credit.credited] += tree.credit.credit
        credited[tree.credit.credited] = 1
    shares = np.maximum(total, 0) if (total > 0).any() else credited
    return shares / shares.sum() if shares.any() else shares
