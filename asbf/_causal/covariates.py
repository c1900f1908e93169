"""The columns that the first stage adjusts for, and what groups do to them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._common.aliases import FloatArray, Matrix
from .._input.arrays import as_dense
from .._input.folds import as_table
from .._input.groups import Groups, count_units
from .._input.schema import Schema, read_training_features


def _as_table(table: Any) -> Any:
    return table.to_frame() if hasattr(type(table), "to_frame") else as_table(table)


def read_beside(table: Any, name: str, n_rows: int) -> tuple[Matrix, Schema]:
    """Read more columns of the training rows. One may come as a vector."""
    table = _as_table(table)
    table = table.reshape(-1, 1) if len(table.shape) == 1 else table
    if table.shape[0] != n_rows:
        raise ValueError(f"{name} has {table.shape[0]} rows, but X has {n_rows}.")
    return read_training_features(table)


def join_confounders(
    X: Any, matrix: Matrix, schema: Schema, confounders: Any
) -> tuple[Any, Matrix, Schema]:
    """Return both tables side by side: for a user's model, as numbers, and their schema."""
    if confounders is None:
        return X, matrix, schema
    more, more_schema = read_beside(confounders, "confounders", matrix.shape[0])
    parts = [matrix, more]
    if all(sparse.issparse(part) for part in parts):
        joined = sparse.csr_array(sparse.hstack(parts, format="csr"))
    else:
        joined = np.hstack([as_dense(part) for part in parts])
    shifted = {schema.n_features + at: coding for at, coding in more_schema.codings.items()}
    whole = Schema(joined.shape[1], None, schema.codings | shifted)
    table = _as_table(confounders)
    if type(table) is not type(X) or schema.names is None or more_schema.names is None:
        return joined, joined, whole
    if shared := set(schema.names) & set(more_schema.names):
        raise ValueError(f"The column {min(shared)!r} is in both X and confounders.")
    if hasattr(type(X), "assign"):  # pandas, whose rows must be matched by position
        return X.assign(**{name: table[name].array for name in table}), joined, whole
    return X.hstack(table) if hasattr(type(X), "hstack") else joined, joined, whole


def names_units(X: Matrix, schema: Schema, treatment: FloatArray, groups: Groups | None) -> bool:
    """Return whether a column has labels that lie within groups, and the treatment varies in them.

    Holding out a whole group then hides its labels from every model, so the column cannot adjust.
    Whole numbers count as labels if there is one for each group.
    """
    if groups is None or not isinstance(X, np.ndarray):
        return False
    for values, n_labels in zip(X.T, schema.n_categories, strict=True):
        if n_labels or not (values % 1).any():
            _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
            is_coarse = len(firsts) <= (len(X) // 2 if n_labels else count_units(groups, len(X)))
            if is_coarse and np.array_equal(groups[firsts][codes], groups):
                if (treatment[firsts][codes] != treatment).any():
                    return True
    return False
