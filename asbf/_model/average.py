"""Prediction from fitted trees, threaded over blocks of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import count_workers, current_stop, run_tasks
from .._tree import Predictor, Tree

# Starting threads costs about as much as this many descents of a row through a tree.
_DESCENTS_PER_THREAD = 200_000


def average_trees(trees: Sequence[Tree], X: Matrix, n_jobs: int | None) -> FloatArray:
    """Return the trees' mean prediction, of shape (rows, outputs)."""
    return average_with(Predictor(trees), len(trees), X, n_jobs)


def average_with(predictor: Predictor, n_trees: int, X: Matrix, n_jobs: int | None) -> FloatArray:
    """Do the same with trees that have been made ready."""
    out = np.zeros((X.shape[0], predictor.n_outputs))
    _over_rows(predictor.average, X, out, n_trees, n_jobs)
    return out


def find_leaves(trees: Sequence[Tree], X: Matrix, n_jobs: int | None) -> NDArray[np.intp]:
    """Return the leaf of each row in each tree, of shape (rows, trees)."""
    out = np.empty((X.shape[0], len(trees)), np.intp)
    _over_rows(Predictor(trees).apply, X, out, len(trees), n_jobs)
    return out


def _over_rows(
    work: Callable[..., None], X: Matrix, out: NDArray[Any], n_trees: int, n_jobs: int | None
) -> None:
    n_rows = X.shape[0]
    worthwhile = min(n_rows * n_trees // _DESCENTS_PER_THREAD, n_rows)
    n_parts = min(worthwhile, count_workers(n_jobs)) if worthwhile > 1 else 1
    if n_parts == 1:
        work(X, out, current_stop())
        return
    parts = [slice(n_rows * i // n_parts, n_rows * (i + 1) // n_parts) for i in range(n_parts)]
    run_tasks(work, [(X[part], out[part]) for part in parts], n_jobs, in_place=True)
