"""What the features explain, summed over trees."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._common.aliases import FloatArray
from .._tree import Tree
from .grown_tree import GrownTree

_MOST_BY_CHANCE = 0.1  # of y's variance


def importances(grown: Sequence[GrownTree]) -> FloatArray:
    """Return `shares_explained`, nearer to even ones as far as chance might explain as much."""
    trees = [each.core for each in grown]
    shares = shares_explained(trees)
    if not all(each.even_importances for each in grown):
        return shares
    total, used = _add_up(trees)
    n_rows = int(trees[0].nodes.count[0])
    by_chance = min(math.sqrt(used.sum() / n_rows / math.sqrt(n_rows)), _MOST_BY_CHANCE)
    trust = min(max(total.sum() / len(trees) / by_chance, 0), 1) if used.any() else 1
    return shares if trust == 1 else trust * shares + (1 - trust) * used / used.sum()


def shares_explained(trees: Sequence[Tree]) -> FloatArray:
    """Return each feature's share of what the trees explain; zeros if there is nothing to share.

    A useless feature's part is zero only on average, so it is floored after summing.
    """
    total, used = _add_up(trees)
    shares = np.maximum(total, 0) if (total > 0).any() else used
    return shares / shares.sum() if shares.any() else shares


def _add_up(trees: Sequence[Tree]) -> tuple[FloatArray, FloatArray]:
    total, used = np.zeros((2, trees[0].n_features))
    for tree in trees:
        total[tree.explained.features] += tree.explained.shares
        used[tree.explained.features] = 1
    return total, used
