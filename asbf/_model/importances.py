"""What the features explain, summed over trees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.aliases import FloatArray
from .._tree import Tree
from .grown_tree import GrownTree


def importances(grown: Sequence[GrownTree]) -> FloatArray:
    """Return `shares_explained` of a model's trees."""
    return shares_explained([tree.core for tree in grown])


def shares_explained(trees: Sequence[Tree]) -> FloatArray:
    """Return each feature's share of what the trees explain; zeros if there is nothing to share.

    A useless feature's part is zero only on average, so it is floored after summing.
    """
    total, used = np.zeros((2, trees[0].n_features))
    for tree in trees:
        total[tree.explained.features] += tree.explained.shares
        used[tree.explained.features] = 1
    shares = np.maximum(total, 0) if (total > 0).any() else used
    return shares / shares.sum() if shares.any() else shares
