"""Reading pandas and Polars frames and Arrow tables, without depending on those libraries."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Column, Kind, from_array, from_objects, from_positions

_FEW_ROWS = 100  # Python reads this many values sooner than a library sets out to.


def is_a(X: Any, library: str, name: str) -> bool:
    """Tell whether X is of a library's class. One that is not imported cannot have made X."""
    return isinstance(X, getattr(sys.modules.get(library), name, ()))


def _is_arrow(X: Any) -> bool:
    return is_a(X, "pyarrow", "Table") or is_a(X, "pyarrow", "RecordBatch")


def is_frame(X: Any) -> bool:
    """Tell whether X is a pandas or Polars frame, or an Arrow table."""
    if is_a(X, "polars", "LazyFrame"):
        raise ValueError("X is a Polars LazyFrame. Pass X.collect().")
    return is_a(X, "pandas", "DataFrame") or is_a(X, "polars", "DataFrame") or _is_arrow(X)


def column_names(X: Any) -> NDArray[np.object_] | None:
    """Return the column names of any kind of frame if all are strings, or else None."""
    names = list(X.column_names if _is_arrow(X) else getattr(X, "columns", ()))
    are_strings = {isinstance(name, str) for name in names}
    if len(are_strings) > 1:
        raise TypeError(
            "Feature names are only supported if all input features have string names, and "
            "only some of X's are strings. Convert them with X.columns = X.columns.astype(str)."
        )
    return np.array([str(name) for name in names], dtype=object) if True in are_strings else None


def numeric_values(frame: Any) -> Any:
    """Return a frame of plain numbers as one array or sparse matrix, and None for any other."""
    if _is_arrow(frame):
        return None
    dtypes = set(frame.dtypes)
    if is_a(frame, "polars", "DataFrame"):
        # With one dtype there is no common type to round the values to.
        if len(dtypes) == 1 and dtypes.pop().is_float():
            return frame.to_numpy(order="c")
    elif all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return frame.to_numpy(dtype=np.float64)
    elif all(
        is_a(dtype, "pandas", "SparseDtype")
        and dtype.kind in "biuf"
        and np.isscalar(dtype.fill_value)
        and dtype.fill_value == 0
        for dtype in dtypes
    ):
        return frame.sparse.to_coo()
    return None


def category_columns(frame: Any) -> list[int]:
    """Return the positions of the columns that have a category dtype, ordered or not."""
    if _is_arrow(frame):
        return [i for i, dtype in enumerate(frame.schema.types) if hasattr(dtype, "ordered")]
    if is_a(frame, "polars", "DataFrame"):
        pl = sys.modules["polars"]
        return [i for i, dtype in enumerate(frame.dtypes) if dtype in (pl.Categorical, pl.Enum)]
    return [
        index
        for index, dtype in enumerate(frame.dtypes)
        if is_a(dtype, "pandas", "CategoricalDtype") or _is_arrow_category(dtype)
    ]


def _is_arrow_category(dtype: Any) -> bool:
    return is_a(dtype, "pandas", "ArrowDtype") and hasattr(dtype.pyarrow_dtype, "ordered")


def _pandas_column(series: Any, exact: bool) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return from_array(series.to_numpy(), exact)
    if is_a(dtype, "pandas", "CategoricalDtype"):
        kind: Kind = "ordered categories" if dtype.ordered else "categories"
        codes, labels = series.array.codes, dtype.categories
        if exact and len(labels) > max(len(codes), _FEW_ROWS):
            return from_positions(kind, *_codes_in_use(codes, labels))
        return from_positions(kind, codes, labels.tolist())
    if is_a(dtype, "pandas", "SparseDtype") and not np.isscalar(dtype.fill_value):
        return from_objects(series.tolist(), exact)
    if dtype.kind in "biuf" and not (exact and dtype.kind in "iu"):
        return from_array(series.to_numpy(dtype=np.float64, na_value=np.nan))
    if is_a(dtype, "pandas", "DatetimeTZDtype"):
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


def _arrow_column(array: Any, exact: bool) -> Column:
    types, dtype = sys.modules["pyarrow"].types, array.type
    if types.is_dictionary(dtype):
        array = array.combine_chunks() if hasattr(array, "chunks") else array
        kind: Kind = "ordered categories" if dtype.ordered else "categories"
        positions = array.indices.cast("int64").fill_null(-1).to_numpy()
        return from_positions(kind, positions, array.dictionary.to_pylist())
    if types.is_string(dtype) or types.is_large_string(dtype):
        return _arrow_column(array.dictionary_encode(), exact)._replace(kind="text")
    if types.is_timestamp(dtype) or types.is_duration(dtype) or types.is_date(dtype):
        column = from_array(array.to_numpy(zero_copy_only=False))  # in UTC, if it is zoned
        return column._replace(zoned=getattr(dtype, "tz", None) is not None)
    if types.is_floating(dtype) or (types.is_integer(dtype) and not exact):
        return from_array(array.to_numpy(zero_copy_only=False))
    return from_objects(array.to_pylist(), exact)


def take_columns(table: Any, indices: Sequence[int]) -> list[Any]:
    """Return some columns of a frame or of a two-dimensional array, in its library's own form."""
    if isinstance(table, np.ndarray):
        return [table[:, index] for index in indices]
    if _is_arrow(table):
        return [table.column(index) for index in indices]
    if is_a(table, "polars", "DataFrame"):
        return [table.to_series(index) for index in indices]
    if len(indices) == table.shape[1]:  # This takes a third of the time.
        return [series for _, series in table.items()]
    return [table.iloc[:, index] for index in indices]


def read_column(values: Any, exact: bool = False) -> Column:
    """Read one of the columns that `take_columns` gives.

    If ``exact``, only the values that the rows hold matter, as labels, and with all their digits.
    """
    if isinstance(values, np.ndarray):
        return from_array(values, exact)
    if is_a(values, "pandas", "Series"):
        return _pandas_column(values, exact)
    return (_polars_column if is_a(values, "polars", "Series") else _arrow_column)(values, exact)
