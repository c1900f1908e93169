"""Reading pandas and Polars frames, without depending on either library."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Column, Kind, from_array, from_objects, from_positions

_FEW_ROWS = 100  # Python reads this many values sooner than a library sets out to.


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


def category_columns(frame: Any) -> list[int]:
    """Return the positions of the columns that have a category dtype, ordered or not."""
    if _is_a(frame, "polars", "DataFrame"):
        pl = sys.modules["polars"]
        return [i for i, dtype in enumerate(frame.dtypes) if dtype in (pl.Categorical, pl.Enum)]
    return [
        index
        for index, dtype in enumerate(frame.dtypes)
        if _is_a(dtype, "pandas", "CategoricalDtype") or _is_arrow_category(dtype)
    ]


def _is_arrow_category(dtype: Any) -> bool:
    return _is_a(dtype, "pandas", "ArrowDtype") and hasattr(dtype.pyarrow_dtype, "ordered")


def _pandas_column(series: Any, exact: bool) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return from_array(series.to_numpy(), exact)
    if _is_a(dtype, "pandas", "CategoricalDtype"):
        kind: Kind = "ordered categories" if dtype.ordered else "categories"
        codes, labels = series.array.codes, dtype.categories
        if exact and len(labels) > max(len(codes), _FEW_ROWS):
            return from_positions(kind, *_codes_in_use(codes, labels))
        return from_positions(kind, codes, labels.tolist())
    if dtype.kind in "biuf" and not (exact and dtype.kind in "iu"):
        return from_array(series.to_numpy(dtype=np.float64, na_value=np.nan))
    if _is_a(dtype, "pandas", "DatetimeTZDtype"):
        return from_array(series.array.tz_convert(None).to_numpy())._replace(zoned=True)
    if _is_arrow_category(dtype):
        return _pandas_column(series.array.__arrow_array__().to_pandas(), exact)
    if len(series) <= _FEW_ROWS and dtype.kind in "OU":
        return from_objects(series.tolist(), exact)
    if dtype.kind in "iu" or sys.modules["pandas"].api.types.infer_dtype(series) == "string":
        positions, labels = series.factorize()
        return from_positions("text", positions, labels.tolist())
    column = from_array(series.to_numpy(), exact)
    zone = getattr(getattr(dtype, "pyarrow_dtype", None), "tz", None)
    return column._replace(zoned=True) if zone else column


def _codes_in_use(codes: NDArray[Any], labels: Any) -> tuple[NDArray[np.intp], list[Any]]:
    used = np.unique(codes[codes >= 0])
    return np.where(codes < 0, -1, np.searchsorted(used, codes)), labels.take(used).tolist()


def _polars_column(series: Any, exact: bool) -> Column:
    pl = sys.modules["polars"]
    dtype = series.dtype
    kind: Kind
    if isinstance(dtype, (pl.String, pl.Categorical, pl.Enum)):
        kind = "text" if isinstance(dtype, pl.String) else "categories"
        if isinstance(dtype, pl.Enum) and not exact:
            kind, labels = "ordered categories", dtype.categories
        elif len(series) <= _FEW_ROWS:
            return from_objects(series.to_list())._replace(kind=kind)
        else:
            series = series.cast(pl.String)
            labels = series.drop_nulls().unique()
        positions = series.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(-1)
        return from_positions(kind, positions.to_numpy(), labels.to_list())
    if isinstance(dtype, (pl.Datetime, pl.Date, pl.Duration)):
        zoned = getattr(dtype, "time_zone", None) is not None
        return from_array(series.to_numpy())._replace(zoned=zoned)  # in UTC, if it is zoned
    if dtype.is_integer() or dtype.is_float() or isinstance(dtype, pl.Boolean):
        if len(series) <= _FEW_ROWS and not exact:
            return from_array(np.array(series.to_list(), dtype=np.float64))
        floats = series.cast(pl.Float64).to_numpy()
        if not (exact and dtype.is_integer() and (np.abs(floats) >= 2**53).any()):
            return from_array(floats)
    return from_objects(series.to_list(), exact)


def read_column(table: Any, index: int, exact: bool = False) -> Column:
    """Read one column of a frame or of a two-dimensional array.

    If ``exact``, only the values that the rows hold matter, as labels, and with all their digits.
    """
    if isinstance(table, np.ndarray):
        return from_array(table[:, index], exact)
    if _is_a(table, "polars", "DataFrame"):
        return _polars_column(table.to_series(index), exact)
    return _pandas_column(table.iloc[:, index], exact)
