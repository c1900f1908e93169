"""Dask collections as a list of partitions, and one pass that learns what all of them hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray
from .._input.arrays import check_targets, check_weights
from .._input.folds import take_rows
from .._input.frames import column_names
from .._input.labels import read_labels
from .._input.marked_columns import marked_columns

MOST_LABELS = 100_000  # in one column. The client gets a row for each.
_MERGED_AT_ONCE = 16  # surveys, so that no worker holds those of all partitions


class Partition(NamedTuple):
    """The checked rows of one partition."""

    X: Any
    y: NDArray[Any]  # a vector of labels, or targets as (rows, outputs)
    weights: FloatArray


@dataclass(frozen=True)
class Survey:
    """What some partitions hold, in their rows of nonzero weight."""

    sizes: list[tuple[int, int]]  # of each partition: all its rows, and those of nonzero weight
    X: Any = None  # a row for each label of each column, and at least one
    y: Any = None  # the classes, or each target's least and largest value
    totals: Any = None  # each class's weight


def list_partitions(X: Any, y: Any, sample_weight: Any) -> list[tuple[Any, Any, Any]]:
    """Return each partition of X with those of y and the weights, all delayed."""
    given = {"X": X, "y": y} | ({} if sample_weight is None else {"sample_weight": sample_weight})
    parts = {name: _delay(name, collection) for name, collection in given.items()}
    for name, delayed in parts.items():
        if len(delayed) != len(parts["X"]):
            raise ValueError(
                f"X has {len(parts['X'])} partitions and {name} has {len(delayed)}. They must "
                "line up: take both from one frame, or give them the same chunks."
            )
    weights = parts.get("sample_weight", [None] * len(parts["X"]))
    return list(zip(parts["X"], parts["y"], weights, strict=True))


def _delay(name: str, collection: Any) -> list[Any]:
    if not (dask.is_dask_collection(collection) and hasattr(collection, "ndim")):
        raise TypeError(
            f"{name} must be a Dask DataFrame, Series or array, got {type(collection).__name__}. "
            "For data in memory, use the estimator without Dask in its name."
        )
    if name == "X" and collection.ndim != 2:
        raise ValueError(f"X must have rows and columns, but it has {collection.ndim} axes.")
    if hasattr(collection, "rechunk") and collection.ndim == 2:
        collection = collection.rechunk({1: -1})
    # Optimised apart, X and y would each run their common steps, and a shuffle could part them.
    parts = collection.to_delayed(optimize_graph=False)
    return list(parts.ravel() if isinstance(parts, np.ndarray) else parts)


def read_partition(place: int, part: tuple[Any, Any, Any], of_classes: bool) -> Partition | None:
    """Check one partition. Return None if it is empty."""
    X, y, weights = part
    for name, other in ("y", y), ("sample_weight", weights):
        if other is not None and (other.shape[0] != X.shape[0] or _is_reordered(X, other)):
            raise ValueError(
                f"Partition {place} of X has {X.shape[0]} rows, and that of {name} has "
                f"{'them in another order' if len(other) == X.shape[0] else len(other)}. They must "
                "line up: take both from one frame, or give them the same chunks."
            )
    if sparse.issparse(X):
        raise TypeError("The partitions of X must be dense. Convert them with map_blocks.")
    if not (n_rows := X.shape[0]):
        return None
    try:
        if weights is not None and not np.any(weights):
            weights = np.zeros(n_rows)
        else:
            weights = check_weights(1.0 if weights is None else weights, n_rows)
        if not of_classes:
            return Partition(X, check_targets(y, n_rows, "fit"), weights)
        labels, *others = read_labels(y, n_rows, "fit")
    except ValueError as error:
        raise ValueError(f"In partition {place}: {error}") from error
    if others:
        raise ValueError("A classifier on Dask takes one column of labels. Fit one for each.")
    return Partition(X, labels, weights)


def _is_reordered(X: Any, other: Any) -> bool:
    if not (hasattr(X, "iloc") and hasattr(other, "iloc")) or X.index.equals(other.index):
        return False
    return bool(X.index.sort_values().equals(other.index.sort_values()))


def survey(parts: list[tuple[Any, Any, Any]], marks: Any, of_classes: bool) -> Any:
    """Return the delayed `Survey` of all partitions. ``marks`` is ``categorical_features``."""
    surveys = [
        dask.delayed(_survey_one)(at, part, marks, of_classes) for at, part in enumerate(parts)
    ]
    while len(surveys) > 1:
        starts = range(0, len(surveys), _MERGED_AT_ONCE)
        surveys = [dask.delayed(_merge)(surveys[at : at + _MERGED_AT_ONCE], marks) for at in starts]
    return surveys[0]


def _survey_one(place: int, part: tuple[Any, Any, Any], marks: Any, of_classes: bool) -> Survey:
    rows = read_partition(place, part, of_classes)
    if rows is None or not rows.weights.any():
        return Survey([(part[0].shape[0], 0)])
    kept = np.flatnonzero(rows.weights)
    X = rows.X if len(kept) == len(rows.y) else take_rows(rows.X, kept)
    totals = rows.weights[kept] if of_classes else None
    return _condense(Survey([(len(rows.y), len(kept))], X, rows.y[kept], totals), marks)


def _merge(surveys: list[Survey], marks: Any) -> Survey:
    sizes = [size for part in surveys for size in part.sizes]
    if not (full := [part for part in surveys if part.X is not None]):
        return Survey(sizes)
    totals = None if full[0].totals is None else np.concatenate([part.totals for part in full])
    X, y = _stack([part.X for part in full]), np.concatenate([part.y for part in full])
    return _condense(Survey(sizes, X, y, totals), marks)


def _stack(tables: list[Any]) -> Any:
    """Join tables. A category column stays one, though each table has categories of its own."""
    if isinstance(tables[0], np.ndarray):
        return np.concatenate(tables)
    whole = pd.concat(tables, ignore_index=True)
    for place, dtype in enumerate(tables[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and whole.dtypes.iloc[place] != dtype:
            if dtype.ordered:
                raise ValueError(
                    f"The ordered column {whole.columns[place]!r} has different categories in "
                    "different partitions. Give it one CategoricalDtype."
                )
            cells = np.concatenate([table.iloc[:, place].astype(object) for table in tables])
            whole.isetitem(place, pd.Categorical(cells))
    return whole


def _condense(full: Survey, marks: Any) -> Survey:
    frame, is_first = pd.DataFrame(full.X, copy=False), np.arange(full.X.shape[0]) == 0
    marked = marked_columns(marks, full.X, frame.shape[1], column_names(full.X))
    for place, dtype in enumerate(frame.dtypes):
        if place in marked or dtype.kind not in "biufmM":
            is_new = ~frame.iloc[:, place].duplicated().to_numpy()
            if is_new.sum() > MOST_LABELS:
                raise ValueError(
                    f"The column {frame.columns[place]!r} has over {MOST_LABELS:,} labels. Convert "
                    "it if it holds numbers or dates, and drop it if it names the rows."
                )
            is_first |= is_new
    X = take_rows(full.X, np.flatnonzero(is_first))
    if full.totals is None:
        return Survey(full.sizes, X, np.array([full.y.min(axis=0), full.y.max(axis=0)]))
    classes, codes = np.unique(full.y, return_inverse=True)
    return Survey(full.sizes, X, classes, np.bincount(codes, full.totals))
