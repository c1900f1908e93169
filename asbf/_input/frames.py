"""Reading pandas and Polars frames, without depending on either library."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Column, Kind, from_array, from_positions


def _is_a(X: Any, library: str, name: str) -> bool:
    # A library that has not been imported cannot have made X.
    return isinstance(X, getattr(sys.modules.get(library), name, ()))


def is_frame(X: Any) -> bool:
    """Tell whether X is a pandas or Polars frame."""
    if _is_a(X, "polars", "LazyFrame"):
        raise ValueError("X is a Polars LazyFrame. Pass X.collect().")
    return _is_a(X, "pandas", "DataFrame") or _is_a(X, "polars", "DataFrame")


def column_names(X: Any) -> NDArray[np.object_] | None:
    """Return the column names of any kind of frame if all are strings, or else None."""
    names = list(X.column_names if _is_a(X, "pyarrow", "Table") else getattr(X, "columns", ()))
    are_strings = {isinstance(name, str) for name in names}
    if len(are_strings) > 1:
        raise TypeError(
            "Feature names are only supported if all input features have string names, and "
            "only some of X's are strings. Convert them with X.columns = X.columns.astype(str)."
        )
    return np.array([str(name) for name in names], dtype=object) if True in are_strings else None


def numeric_values(frame: Any) -> Any:
    """Return a frame of plain numbers as one array or sparse matrix, and None for any other."""
    dtypes = set(frame.dtypes)
    if _is_a(frame, "polars", "DataFrame"):
        # With one dtype there is no common type to round the values to.
        if len(dtypes) == 1 and dtypes.pop().is_float():
            return frame.to_numpy(order="c")
    elif all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return frame.to_numpy(dtype=np.float64)
    elif all(
        _is_a(dtype, "pandas", "SparseDtype") and dtype.kind in "biuf" and dtype.fill_value == 0
        for dtype in dtypes
    ):
        return frame.sparse.to_coo()
    return None


def _pandas_column(series: Any) -> Column:
    dtype = series.dtype
    if _is_a(dtype, "pandas", "CategoricalDtype"):
        kind: Kind = "ordered categories" if dtype.ordered else "categories"
        return from_positions(kind, series.array.codes, dtype.categories.tolist())
    if dtype.kind in "biuf":
        return from_array(series.to_numpy(dtype=np.float64, na_value=np.nan))
    if _is_a(dtype, "pandas", "DatetimeTZDtype"):
        return from_array(series.dt.tz_convert(None).to_numpy())
    if _is_a(dtype, "pandas", "ArrowDtype") and hasattr(dtype.pyarrow_dtype, "ordered"):
        return _pandas_column(series.array.__arrow_array__().to_pandas())
    if sys.modules["pandas"].api.types.infer_dtype(series) == "string":
        positions, labels = series.factorize()
        return from_positions("text", positions, labels.tolist())
    return from_array(series.to_numpy())


def _polars_column(series: Any) -> Column:
    pl = sys.modules["polars"]
    dtype = series.dtype
    kind: Kind
    if dtype == pl.Enum:
        kind, labels = "ordered categories", dtype.categories
    elif dtype in (pl.String, pl.Categorical):
        kind = "text" if dtype == pl.String else "categories"
        series = series.cast(pl.String)
        labels = series.drop_nulls().unique()
    elif dtype in (pl.Datetime, pl.Date, pl.Duration):
        return from_array(series.to_numpy())  # in UTC, where there is a time zone
    elif dtype.is_integer() or dtype.is_float() or dtype == pl.Boolean:
        return from_array(series.cast(pl.Float64).to_numpy())
    else:
        return from_array(np.fromiter(series.to_list(), dtype=object, count=len(series)))
    positions = series.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(-1)
    return from_positions(kind, positions.to_numpy(), labels.to_list())


def read_column(table: Any, index: int) -> Column:
    """Read one column of a frame or of a two-dimensional array."""
    if isinstance(table, np.ndarray):
        return from_array(table[:, index])
    if _is_a(table, "polars", "DataFrame"):
        return _polars_column(table.to_series(index))
    return _pandas_column(table.iloc[:, index])
