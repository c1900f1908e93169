"""One column of a table in a form that no frame library owns, and its coding as numbers."""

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

Kind = Literal[
    "numbers", "datetimes", "durations", "numeric text", "text", "categories", "ordered categories"
]
Label = str | int | float

# How a column that is not plain numbers was coded in training: its kind, and its labels in
# the order of their codes. Builtins only, since this is fitted state.
Coding = tuple[Kind, list[Label]]

_LABELLED = ("text", "categories", "ordered categories")
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Column(NamedTuple):
    """A column's values.

    Numbers, datetimes and durations are floats, the last two in seconds, with NaN for a
    missing one. Text and categories are positions in ``labels``, with -1 for a missing one.
    """

    kind: Kind
    values: NDArray[Any]
    labels: tuple[Label, ...] = ()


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
    plain = [_read_value(label)[1] for label in labels]
    kept = np.array([label is not None for label in plain] + [False])
    moved = np.where(kept, np.cumsum(kept) - 1, -1)
    return Column(kind, moved[positions], tuple(label for label in plain if label is not None))


def from_array(array: NDArray[Any]) -> Column:
    """Make a column from a one-dimensional array of any dtype."""
    if array.dtype.kind in "biuf":
        return Column("numbers", array.astype(np.float64, copy=False))
    if array.dtype.kind in "Mm":
        return Column("datetimes" if array.dtype.kind == "M" else "durations", _seconds(array))
    read = [_read_value(value) for value in array.tolist()]
    kinds = {kind for kind, value in read if value is not None}
    if len(kinds) == 1 and kinds != {"text"}:
        return Column(kinds.pop(), np.array([value for _, value in read], dtype=np.float64))
    if len(kinds) > 1 and kinds != {"text", "numbers"}:
        raise ValueError(f"it mixes {' and '.join(sorted(kinds))}. Convert it to one type")
    seen: dict[Label, int] = {}
    positions = [-1 if value is None else seen.setdefault(value, len(seen)) for _, value in read]
    return Column("text", np.array(positions, dtype=np.intp), tuple(seen))


def _parse(label: Label) -> float | None:
    try:
        return float(label)
    except ValueError:
        return None


def _labels_in_use(column: Column) -> list[Label]:
    counts = np.bincount(column.values + 1)[1:]
    return [column.labels[position] for position in np.flatnonzero(counts)]


def learn_coding(column: Column) -> Coding:
    """Decide how a training column, and the same column in later tables, becomes numbers."""
    if column.kind not in _LABELLED:
        return column.kind, []
    if column.kind == "ordered categories":
        return column.kind, list(dict.fromkeys(column.labels))
    labels = set(_labels_in_use(column))
    if column.kind == "text" and labels and all(_parse(label) is not None for label in labels):
        # scikit-learn reads such a column as numbers, and as labels most of it would be unseen.
        return "numeric text", []
    return "categories", sorted(labels, key=lambda label: (isinstance(label, str), label))


def _spread(column: Column, numbers: Iterable[float | None]) -> FloatArray:
    """Give each row the number of its label."""
    return np.array([*numbers, None], dtype=np.float64)[column.values]


def _encode_labels(column: Column, known: list[Label]) -> FloatArray:
    if column.kind not in _LABELLED:
        distinct, positions = np.unique(column.values, return_inverse=True)
        column = from_positions("categories", positions, distinct.tolist())
    given_as_text = {isinstance(label, str) for label in _labels_in_use(column)}
    known_as_text = {isinstance(label, str) for label in known}
    if given_as_text and known_as_text and given_as_text.isdisjoint(known_as_text):
        raise ValueError(
            f"it holds {'text' if True in given_as_text else 'numbers'}, but held labels such "
            f"as {known[0]!r} in fit. Pass labels of that type, not codes"
        )
    codes = {label: code for code, label in enumerate(known)}
    return _spread(column, (codes.get(label) for label in column.labels))


def encode(column: Column, coding: Coding) -> FloatArray:
    """Return the numbers that stand for a column, with NaN for missing and unseen values."""
    kind, known = coding
    if kind in _LABELLED:
        return _encode_labels(column, known)
    expected = "numbers" if kind == "numeric text" else kind
    if column.kind == expected:
        return column.values
    if column.kind not in _LABELLED:
        if np.isnan(column.values).all():
            return column.values
        raise ValueError(f"it holds {column.kind}, but held {expected} in fit")
    if kind != "numeric text":
        for label in _labels_in_use(column):
            if kind != "numbers" or _parse(label) is None:
                raise ValueError(f"it holds labels such as {label!r}, but held {kind} in fit")
    return _spread(column, map(_parse, column.labels))
