"""Reading a classifier's labels, and weighing their classes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._common.aliases import FloatArray
from .arrays import check_weights


def read_labels(y: Any, n_rows: int, owner: str) -> NDArray[Any]:
    """Return y as a vector of labels that are all text, or all whole numbers or booleans."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    if sparse.issparse(y):
        raise ValueError(f"{owner} does not take a sparse y. Pass one label for each row.")
    labels = column_or_1d(np.asarray(y), warn=True)
    if len(labels) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(labels)}."
        )
    if labels.dtype == object or (labels.dtype.kind == "U" and not hasattr(y, "dtype")):
        labels = _of_one_kind(labels, np.asarray(y, dtype=object).ravel().tolist())
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        row = np.isfinite(labels).argmin()
        raise ValueError(f"Input y contains NaN or infinity, first in row {row}. Drop such rows.")
    check_classification_targets(labels)
    return labels


def _of_one_kind(labels: NDArray[Any], given: list[Any]) -> NDArray[Any]:
    """Check the labels as they were given, since NumPy turns a NaN among strings into "nan"."""
    n_text = sum(isinstance(label, str) for label in given)
    if n_text == len(given):
        return labels
    for row, label in enumerate(given):
        if not isinstance(label, str if n_text else (Real, np.bool_)):
            raise ValueError(
                f"y must hold only strings or only numbers, none missing, but row {row} holds "
                f"{label!r}. Drop or mend such rows."
            )
    return np.array(given)


def weigh_rows(
    class_weight: Any, classes: NDArray[Any], codes: NDArray[np.intp], sample_weight: Any
) -> FloatArray | None:
    """Return each row's own weight times its class's."""
    weights = check_weights(sample_weight, len(codes))
    if class_weight is None:
        return weights
    weights = np.ones(len(codes)) if weights is None else weights
    if isinstance(class_weight, str) and class_weight == "balanced":
        relative = weights / weights.max()
        totals = np.bincount(codes, relative)
        shares = relative / np.where(totals > 0, totals, 1)[codes]
        return shares * (relative.sum() / np.count_nonzero(totals))
    weights = weights * _factors(class_weight, classes.tolist())[codes]
    if not weights.any():
        raise ValueError("class_weight leaves every row with zero weight.")
    return weights


def _factors(class_weight: Any, classes: list[Any]) -> FloatArray:
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "The 'class_weight' parameter must be a dict from labels to weights, 'balanced' or "
            f"None. Got {class_weight!r}."
        )
    for label, factor in class_weight.items():
        if not isinstance(factor, Real) or not 0 <= float(factor) < math.inf:
            raise ValueError(
                f"class_weight[{label!r}] must be a finite number, 0 or more. Got {factor!r}."
            )
    # A fold may lack a class. A stray key is a mistake only if some class goes without a weight.
    strays = [label for label in class_weight if label not in classes]
    if strays and any(label not in class_weight for label in classes):
        raise ValueError(f"class_weight names {strays[0]!r}, but y's classes are {classes}.")
    return np.array([float(class_weight.get(label, 1)) for label in classes])
