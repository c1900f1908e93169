"""Intervals for conditional effects. docs/causal-forest.md explains the method."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._common.aliases import FloatArray, Matrix
from .._estimators.regressor import ASBFRegressor
from .._inference.intervals import LocalKind, Residuals, over_queries, predict, tree_variance
from .._inference.node_rows import NodeRows
from .._inference.training_rows import TrainingRows
from .._input.training_data import TrainingData

# These were set by simulation.
_N_TREES, _LEAF = 40, 3  # the leaves' rows, over the root of the number of rows
_LOCAL_FIT = LocalKind(least=1, n_inputs=6, n_curved=0)
_LASTING_SHARE = 0.15  # of the variance between trees: the doubt about their kinds, inputs and cuts


def find_neighbours(data: TrainingData, seed: int, n_jobs: int | None) -> list[NodeRows]:
    """Grow trees that say which rows are near a query. The forest's own may have no cuts."""
    forest = ASBFRegressor(
        _N_TREES,
        alpha=0.1,
        honest_fraction=0.5,
        degree=0,
        min_samples_leaf=int(_LEAF * math.sqrt(len(data.y))),
        max_features=math.ceil(0.75 * data.X.shape[1]),
        n_jobs=n_jobs,
        random_state=seed,
    )
    forest._fit_data(data)
    trees = forest._grown_trees()
    return TrainingRows(data, trees, None).nodes(trees, n_jobs)


def effect_interval(
    trees: Sequence[Any], residuals: Residuals, X: Matrix, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Span each effect and its correction by a local line, with a normal margin on each side."""
    fit, scale = residuals.local_fitter([_LOCAL_FIT]), residuals.data.scale

    def work(X: Matrix, stop: threading.Event) -> FloatArray:
        effects = predict(trees, X, stop)
        ((bias, variance),) = fit(X, residuals.values, stop)
        variance += tree_variance(trees, X, effects, scale, stop) * (
            _LASTING_SHARE + 1 / len(trees)
        )
        margin = -ndtri(tail) * np.sqrt(variance)
        offsets = np.hstack([np.minimum(bias, 0) - margin, np.maximum(bias, 0) + margin])
        return np.asarray(effects + scale * offsets)

    ends = np.concatenate(over_queries(work, X, len(trees), residuals.n_jobs))
    return ends[:, 0].copy(), ends[:, 1].copy()
