"""Prediction from fitted trees, threaded over blocks of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._parallel import count_workers, run_tasks
from ._predictor import Predictor
from ._schema import Matrix
from ._tree import Tree
from ._validation import FloatArray, check_dense, check_sparse

# Starting threads costs about as much as this many descents of a row through a tree.
_DESCENTS_PER_THREAD = 200_000


def read_numbers(X: Any) -> Matrix:
    """Return X as a matrix that trees can read, without a fitted model's schema."""
    return check_sparse(X) if sparse.issparse(X) else check_dense(X)


def average_trees(trees: Sequence[Tree], X: Matrix, n_jobs: int | None) -> FloatArray:
    """Return the trees' mean prediction, of shape (rows, outputs)."""
    predictor = Predictor(trees)
    out = np.zeros((X.shape[0], predictor.n_outputs))
    _over_rows(predictor.average, X, out, len(trees), n_jobs)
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
        work(X, out)
        return
    parts = [slice(n_rows * i // n_parts, n_rows * (i + 1) // n_parts) for i in range(n_parts)]
    run_tasks(work, [(X[part], out[part]) for part in parts], n_jobs, in_place=True)


def trace_paths(tree: Tree, leaves: NDArray[np.intp]) -> sparse.csr_matrix:
    """Return the indicator of the nodes from the root to each of these leaves."""
    splits = np.flatnonzero(tree.children_left >= 0)
    parents = np.full(tree.node_count, -1)
    parents[tree.children_left[splits]] = parents[tree.children_right[splits]] = splits
    rows, nodes = [np.arange(len(leaves))], [leaves]
    while (below_root := nodes[-1] > 0).any():
        rows.append(rows[-1][below_root])
        nodes.append(parents[nodes[-1][below_root]])
    places = np.concatenate(rows[::-1]), np.concatenate(nodes[::-1])
    ones = np.ones(len(places[0]), np.intp)
    return sparse.csr_matrix((ones, places), shape=(len(leaves), tree.node_count))
