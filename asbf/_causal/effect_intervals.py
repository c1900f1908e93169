"""Intervals for conditional effects, from how far the trees disagree.

A tree fills its leaves from half of the rows. So one without cuts varies about the forest as the
forest varies about its own mean, and that counts twice, to allow for a bias of the same size. A
tree with cuts also varies by where they fall, much of which averages out. Its factor was set by
simulation. Trees of different kinds disagree where the form of the effect is in doubt.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from .._common.aliases import FloatArray, Matrix
from .._inference.intervals import tree_moments
from .._input.training_data import TrainingData

_UNCUT_FACTOR, _CUT_FACTOR = 2.0, 0.6


def effect_interval(
    trees: Sequence[Any], X: Matrix, data: TrainingData, tail: float, n_jobs: int | None
) -> tuple[FloatArray, FloatArray]:
    """Return the ends of the intervals."""
    if len(trees) < 2:
        raise ValueError("Intervals rest on the trees' disagreement. Raise n_estimators above 1.")
    # With groups a tree has under half of the rows, and varies by more than the forest.
    share, scale = np.mean([tree.n_node_samples[0] for tree in trees]) / len(data.y), data.scale
    uncut = _UNCUT_FACTOR * min(share / (1 - share), 1)
    factors = [uncut if tree.n_leaves == 1 else _CUT_FACTOR for tree in trees]
    reach = stats.t.isf(tail, len(trees) - 1) * scale
    effects, variance = tree_moments(trees, factors, X, scale, n_jobs)
    margin = reach * np.sqrt(variance)
    return (effects - margin)[:, 0], (effects + margin)[:, 0]
