"""A fitted forest's answers for Dask collections, partition by partition."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import dask
import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from .._common.aliases import FloatArray
from .fitting import current_client
from .partitions import list_partitions, read_partition

# The workers hold a model's copy for as long as the model, or a collection that needs it, is alive.
_SENT: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def predict_lazily(forest: Any, method: str, X: Any) -> Any:
    """Return a Series or a DataFrame with the index of a frame, and an array for an array."""
    if X.ndim != 2 or X.shape[1] != forest.n_features_in_:
        raise ValueError(f"X must have {forest.n_features_in_} features. Its shape is {X.shape}.")
    empty = _no_answers(forest, method)
    if not hasattr(X, "rechunk"):
        meta = _labelled(forest, empty, dask.dataframe.utils.make_meta(X).index)
        return X.map_partitions(_answer, _send(forest), method, meta=meta)
    X, axes = X.rechunk({1: -1}), "ik"[: empty.ndim]
    return dask.array.blockwise(
        _answer, axes, X, "ij", _send(forest), None, method, None,
        new_axes=dict(zip(axes[1:], empty.shape[1:], strict=True)), concatenate=True, meta=empty,
    )  # fmt: skip


def score_on_cluster(forest: Any, X: Any, y: Any, sample_weight: Any) -> float:
    """Return the accuracy, or the outputs' mean R²."""
    sent, parts = _send(forest), list_partitions(X, y, sample_weight)
    sums = dask.compute(*(dask.delayed(_sum_errors)(sent, *pair) for pair in enumerate(parts)))
    if not (full := [part for part in sums if part is not None]):
        raise ValueError("X has no rows of nonzero weight.")
    weights, errors, means, squares = np.stack(full, axis=1)
    if is_classifier(forest):
        return float(1 - errors.sum() / weights.sum())
    between = weights * (means - np.average(means, axis=0, weights=weights)) ** 2
    left, total = errors.sum(axis=0), (squares + between).sum(axis=0)
    return float(
        1 - np.divide(left, total, out=np.where(left > 0, 1.0, 0.0), where=total > 0).mean()
    )


def _send(forest: Any) -> Any:
    """Return the future of the forest's copy on the workers."""
    client, model = current_client(), forest._model()
    future = _SENT.get(model)
    if future is None or future.client is not client or future.status != "finished":
        (future,) = client.scatter([forest], broadcast=True, hash=False)
        _SENT[model] = future
    return future


def _answer(X: Any, forest: Any, method: str) -> Any:
    values = getattr(forest, method)(X) if X.shape[0] else _no_answers(forest, method)
    return _labelled(forest, values, X.index) if hasattr(X, "iloc") else values


def _no_answers(forest: Any, method: str) -> Any:
    if is_classifier(forest):
        return forest.classes_[:0] if method == "predict" else np.empty((0, forest.n_classes_))
    return np.empty(0 if forest.n_outputs_ == 1 else (0, forest.n_outputs_))


def _labelled(forest: Any, values: Any, index: Any) -> Any:
    if values.ndim == 1:
        return pd.Series(values, index, object if values.dtype.kind in "OU" else None, "prediction")
    return pd.DataFrame(values, index, getattr(forest, "classes_", None))


def _sum_errors(forest: Any, place: int, part: Any) -> FloatArray | None:
    """Return a partition's weight, its error, and y's mean and squares about that, by output."""
    rows = read_partition(place, part, is_classifier(forest))
    if rows is None or not (total := rows.weights.sum()):
        return None
    predicted, weights = forest.predict(rows.X).reshape(rows.y.shape), rows.weights
    if is_classifier(forest):
        return np.array([[total], [weights @ (predicted != rows.y)], [0], [0]])
    mean = weights @ rows.y / total
    sums = [weights @ (rows.y - centre) ** 2 for centre in (predicted, mean)]
    return np.array([np.full(len(mean), total), sums[0], mean, sums[1]])
