"""One column of a table in a form that no frame library owns."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .written_numbers import is_gap

Kind = Literal[
    "numbers", "datetimes", "durations", "numeric text", "text", "categories", "ordered categories"
]
Label = str | int | float

# How a column that is not plain numbers was coded in training: its kind, and its labels in
# the order of their codes. Builtins only, since this is fitted state.
Coding = tuple[Kind, list[Label]]

# How a quantity was written in training, as far as that bears on reading it later.
Trait = Literal[
    "text", "decimal point", "decimal comma", "percent", "month first", "day first", "clock",
    "zoned", "unzoned",
]  # fmt: skip
Notation = list[Trait]

LABELLED = ("text", "categories", "ordered categories")
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Column(NamedTuple):
    """A column's values.

    Numbers, datetimes and durations are floats, the last two in seconds, with NaN for a
    missing one. Text and categories are positions in ``labels``, with -1 for a missing one.
    """

    kind: Kind
    values: NDArray[Any]
    labels: tuple[Label, ...] = ()
    zoned: bool = False  # whether datetimes came with a time zone


def _seconds(times: NDArray[Any]) -> FloatArray:
    """Convert to seconds, so that an instant gives the same float in every unit."""
    unit, step = np.datetime_data(times.dtype)
    if unit not in _TICKS_PER_SECOND or step != 1:
        unit = "ns" if unit in (*_TICKS_PER_SECOND, "ps", "fs", "as") else "s"
        times = times.astype(f"{times.dtype.kind}8[{unit}]")
    whole, rest = np.divmod(times.astype(np.int64), _TICKS_PER_SECOND[unit])
    return np.where(np.isnat(times), np.nan, whole + rest / _TICKS_PER_SECOND[unit])


def _read_value(value: Any) -> tuple[Kind, Label | None]:
    """Return the kind of one Python object and its plain value, which is None if missing."""
    if isinstance(value, str):
        return "text", str.__str__(value)
    if type(value) in (int, float):  # a quick way past the abstract classes below
        return "numbers", None if value != value else value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return "numbers", None
    if isinstance(value, (np.datetime64, np.timedelta64)):
        kind: Kind = "datetimes" if isinstance(value, np.datetime64) else "durations"
        return kind, None if np.isnat(value) else float(_seconds(np.asarray(value)))
    if isinstance(value, (Integral, np.bool_)):
        return "numbers", int(value)
    if isinstance(value, (Real, Decimal)):
        return "numbers", None if math.isnan(value) else float(value)
    if hasattr(value, "start_time"):  # a pandas Period
        return _read_value(value.start_time)
    if isinstance(value, (dt.date, dt.timedelta)) and hasattr(value, "to_numpy"):
        return _read_value(value.to_numpy())  # pandas' subclasses, which have nanoseconds
    if isinstance(value, dt.datetime):
        offset = np.timedelta64(value.utcoffset() or dt.timedelta())
        return _read_value(np.datetime64(value.replace(tzinfo=None)) - offset)
    if isinstance(value, dt.date):
        return _read_value(np.datetime64(value))
    if isinstance(value, dt.time):
        return _read_value(dt.datetime.combine(dt.date.min, value, None) - dt.datetime.min)
    if isinstance(value, dt.timedelta):
        return _read_value(np.timedelta64(value))
    if isinstance(value, bytes):
        return "text", value.decode(errors="backslashreplace")
    if isinstance(value, (complex, np.complexfloating)):
        raise ValueError("Complex data not supported")
    if type(value).__hash__ in (None, object.__hash__):
        # Containers, and objects that are equal only to themselves, cannot be matched later.
        raise TypeError(
            "each value in this argument must be a string, a number, a date or a duration, "
            f"not {type(value).__name__!r}"
        )
    return "text", str(value)


def from_positions(kind: Kind, positions: NDArray[Any], labels: Iterable[Any]) -> Column:
    """Make a column from each row's position in ``labels``."""
    plain = [label if type(label) is str else _read_value(label)[1] for label in labels]
    present = tuple(label for label in plain if label is not None)
    if len(present) == len(plain):
        return Column(kind, positions.astype(np.intp, copy=False), present)
    kept = np.array([label is not None for label in plain] + [False])
    moved = np.where(kept, np.cumsum(kept) - 1, -1)
    return Column(kind, moved[positions], present)


def from_array(array: NDArray[Any], exact: bool = False) -> Column:
    """Make a column from a one-dimensional array of any dtype.

    If ``exact``, the values are wanted as labels, and integers keep the digits that floats lack.
    """
    if exact and array.dtype.kind in "iu":
        return _distinct(array)
    if array.dtype.kind in "biuf":
        return Column("numbers", array.astype(np.float64, copy=False))
    if array.dtype.kind in "Mm":
        return Column("datetimes" if array.dtype.kind == "M" else "durations", _seconds(array))
    return from_objects(array.tolist(), exact)


def from_objects(objects: list[Any], exact: bool = False) -> Column:
    """Make a column from Python objects, as `from_array` does."""
    read = [_read_value(value) for value in objects]
    kinds = {kind for kind, value in read if value is not None}
    if len(kinds) > 1 and kinds != {"text", "numbers"}:
        read = [(kind, None if kind == "text" and is_gap(str(v)) else v) for kind, v in read]
        kinds = {kind for kind, value in read if value is not None}
        if len(kinds) > 1:
            raise ValueError(f"it mixes {' and '.join(sorted(kinds))}. Convert it to one type")
    if len(kinds) == 1 and kinds != {"text"} and not exact:
        zoned = kinds == {"datetimes"} and any(getattr(value, "tzinfo", None) for value in objects)
        values = np.array([value for _, value in read], dtype=np.float64)
        return Column(kinds.pop(), values, zoned=zoned)
    seen: dict[Label, int] = {}
    positions = [-1 if value is None else seen.setdefault(value, len(seen)) for _, value in read]
    return Column("text", np.array(positions, dtype=np.intp), tuple(seen))


def _distinct(values: NDArray[Any]) -> Column:
    if len(values) == 1:  # np.unique would take most of the time of a one-row query
        return from_positions("categories", np.zeros(1, np.intp), values.tolist())
    labels, positions = np.unique(values, return_inverse=True)
    return from_positions("categories", positions, labels.tolist())


def as_labels(column: Column) -> Column:
    """Return a column of any kind as one of labels."""
    return column if column.kind in LABELLED else _distinct(column.values)


def labels_in_use(column: Column) -> list[Label]:
    """Return the labels that some row has."""
    counts = np.bincount(column.values + 1)[1:]
    return [column.labels[position] for position in np.flatnonzero(counts)]


def spread(column: Column, numbers: Iterable[float | None]) -> FloatArray:
    """Give each row the number of its label."""
    return np.array([*numbers, None], dtype=np.float64)[column.values]
