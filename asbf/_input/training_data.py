"""The training rows, in the form that trees are grown on."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray, Matrix
from .._common.limits import MAX_ROWS
from .arrays import check_weights
from .groups import Groups, read_groups
from .schema import Schema, read_training_features

_SPARSE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Checked data, less the rows of zero weight.

    Attributes
    ----------
    X, y : the features as numbers, and the targets as (rows, outputs).
    weights : relative to the largest, which was ``weight_unit``; None if all are equal.
    kept : each row's position among the ``n_given`` that the user passed; None if all are here.
    groups : each row's cluster, as `read_groups` numbers them; None if the rows are independent.
    """

    X: Matrix
    y: FloatArray
    schema: Schema
    weights: FloatArray | None
    weight_unit: float
    kept: NDArray[np.intp] | None
    n_given: int
    groups: Groups | None = None

    @cached_property
    def scale(self) -> FloatArray:
        """For each output, the power of two that brings it within [-2, 2]."""
        return np.ldexp(0.5, np.frexp(np.abs(self.y).max(axis=0))[1])

    @cached_property
    def scaled_y(self) -> FloatArray:
        """The targets over their scale. That loses no digit, and no square overflows."""
        return self.y / self.scale

    @cached_property
    def X_by_density(self) -> Matrix:
        """X, sparse if few values are nonzero and else dense, whichever form it was given in."""
        X = self.X
        if count_nonzero(X) > _SPARSE_SHARE * X.shape[0] * X.shape[1]:
            return X if isinstance(X, np.ndarray) else X.toarray()
        if isinstance(X, np.ndarray) and not (self.schema.n_categories.any() or np.isnan(X).any()):
            return sparse.csr_array(X)
        return X

    @cached_property
    def designs(self) -> dict[Hashable, Any]:
        """The leaves' inputs of each kind so far, which the candidates of a search share."""
        return {}


def count_nonzero(X: Matrix) -> int:
    """Count the nonzero values of a checked matrix, whichever form it has."""
    return int(np.count_nonzero(X) if isinstance(X, np.ndarray) else X.nnz)


def read_features(
    X: Any, schema: Schema | None, owner: str, categorical_features: Any = None
) -> tuple[Matrix, Schema]:
    """Read X by an earlier fit's schema, or by a new one."""
    if schema is None:
        return read_training_features(X, categorical_features)
    return schema.read(X, owner), schema


def assemble(
    X: Matrix, y: FloatArray, sample_weight: Any, schema: Schema, groups: Any = None
) -> TrainingData:
    """Join checked features and targets with the user's weights and groups."""
    n_given = X.shape[0]
    if max(X.shape) > MAX_ROWS:
        raise ValueError(f"X has shape {X.shape}, but at most {MAX_ROWS} rows and columns fit.")
    weights, unit, kept = check_weights(sample_weight, n_given), 1.0, None
    if weights is not None:
        if not weights.all():
            kept = np.flatnonzero(weights)
            X, y, weights = X[kept], y[kept], weights[kept]
        unit = float(weights.max())
        # The floor keeps products of weights from underflowing.
        weights = None if weights.min() == unit else np.maximum(weights / unit, 1e-100)
    groups = read_groups(groups, n_given, kept)
    return TrainingData(X, y, schema, weights, unit, kept, n_given, groups)
