"""The scores of the training rows by trees that did not use their labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.aliases import FloatArray
from .._growth.class_grower import rebalanced, second_class, unmirror
from .._inference.grown_tree import GrownTree
from .._inference.out_of_bag import hold_out
from .._input.training_data import TrainingData


def hold_out_scores(
    trees: Sequence[GrownTree], data: TrainingData, rebalance: bool, n_jobs: int | None
) -> FloatArray:
    """Do as `hold_out`, for trees that `ClassGrower` grew on these indicators."""
    if not (rebalance and trees[0].sample.sampling.leaves_rows_out):
        return _hold_out(trees, data, n_jobs)
    totals, counts = np.zeros(data.y.shape), np.zeros(data.y.shape)
    for grown in trees:
        same_rows = grown.sample.sampling.n_rows == len(data.y)  # If not, `hold_out` says so.
        scores = _hold_out([grown], rebalanced(data, grown.sample) if same_rows else data, 1)
        totals += np.nan_to_num(scores)
        counts += ~np.isnan(scores)
    return np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0)


def _hold_out(trees: Sequence[GrownTree], data: TrainingData, n_jobs: int | None) -> FloatArray:
    if data.y.shape[1] != 2 or (data.y.sum(axis=1) != 1).any():
        return hold_out(trees, data, n_jobs)
    halves = [grown._replace(tree=unmirror(grown.tree)) for grown in trees]
    second = hold_out(halves, second_class(data), n_jobs)
    return np.hstack([1 - second, second])
