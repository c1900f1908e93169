"""The same data as NumPy, SciPy, pandas or Polars holds it."""

import numpy as np
import pandas as pd
from scipy import sparse

FRAMES = ("pandas", "polars")


def containers_for(table):
    """Return the containers that can hold this table and its queries."""
    if not table.is_numeric:
        return [*FRAMES]
    if any(column.has_gaps for column in table.columns + table.queries):
        return ["numpy", "fortran", *FRAMES]
    return ["numpy", "fortran", "csr", "csc", *FRAMES]


def as_X(columns, container):
    if container in FRAMES:
        return _frame({f"x{at}": column.typed() for at, column in enumerate(columns)}, container)
    matrix = np.column_stack([column.values for column in columns])
    convert = {
        "numpy": np.ascontiguousarray,
        "fortran": np.asfortranarray,
        "csr": sparse.csr_array,
        "csc": sparse.csc_matrix,
    }
    return convert[container](matrix)


def as_arguments(table, container):
    """Return the X, y and sample_weight of a fit."""
    X, y, weights = as_X(table.columns, container), table.y, table.weights
    if container not in FRAMES:
        return X, y[:, 0] if table.n_outputs == 1 else y, weights
    y = _frame({f"y{at}": output for at, output in enumerate(y.T)}, container)
    if weights is not None:
        weights = _frame({"weight": weights}, container)["weight"]
    return X, y["y0"] if table.n_outputs == 1 else y, weights


def _frame(arrays, container):
    if container == "pandas":
        return pd.DataFrame(arrays)
    import polars as pl

    return pl.DataFrame(
        pl.Series(name, array.tolist(), pl.String)
        if array.dtype == object
        else pl.Series(name, array)
        for name, array in arrays.items()
    )
