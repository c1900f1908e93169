"""Whether a treatment is a dose or has arms, and which arm is the baseline."""

from __future__ import annotations

import reprlib
from typing import Any, NamedTuple

import numpy as np

from .._common.aliases import FloatArray
from .._common.warn import warn_user
from .arguments import as_numbers, read_finite, read_vector

MOST_ARMS = 20
_FEW_LEVELS = 5  # whole numbers, which may well be labels


class Treatment(NamedTuple):
    """Each row's dose, or the place of its arm among the labels."""

    values: FloatArray
    labels: list[Any] | None  # with the baseline first; None for a dose


def read_treatment(
    given: Any,
    n_rows: int,
    discrete: Any = "auto",
    baseline: Any = None,
    name: str = "treatment",
    is_binary: bool = False,
) -> Treatment:
    """Read a column. Under "auto" it has arms if it is not numbers, or has only two values."""
    if not (discrete == "auto" if isinstance(discrete, str) else isinstance(discrete, bool)):
        raise ValueError(f"discrete_treatment must be a bool or 'auto'. Got {discrete!r}.")
    if discrete is False:
        if baseline is not None:
            raise ValueError("A dose has no baseline. Leave that out, or leave discrete_treatment.")
        return Treatment(read_finite(given, name, n_rows), None)
    column, order = read_vector(given, name, n_rows), _category_order(given)
    cells, numbers = column.tolist(), as_numbers(column)
    is_numeric = np.isfinite(numbers).all()
    if not (is_numeric or all(isinstance(cell, str) for cell in cells)):
        raise ValueError(
            f"{name} must hold finite numbers, or text, in every row. Drop the rows where it is "
            "missing."
        )
    cells = numbers.tolist() if is_numeric and column.dtype == object else cells
    labels = sorted(set(cells))
    if is_binary and len(labels) != 2:
        raise ValueError(
            f"treatment must be binary, with both arms present, but its values are "
            f"{reprlib.repr(labels)}. ASBFCausalForest takes several arms, or a dose."
        )
    if discrete == "auto" and baseline is None and is_numeric and order is None and len(labels) > 2:
        if len(labels) <= _FEW_LEVELS and not (numbers % 1).any() and name == "treatment":
            warn_user(
                f"treatment has only the values {labels}, and is taken for a dose with one effect "
                "per unit. If they are arms, set discrete_treatment=True. If it is a dose, set "
                "discrete_treatment=False."
            )
        return Treatment(numbers, None)
    if discrete == "auto" and is_numeric and len(labels) == 2 and labels[1] - labels[0] != 1:
        if name == "treatment":
            warn_user(
                f"treatment has the two values {labels}, so an effect is the difference between "
                "those arms, and not the change per unit. Set discrete_treatment=True to confirm "
                "that, or to False for the change per unit."
            )
    labels = _in_order(labels, order, baseline, name)
    places = {label: place for place, label in enumerate(labels)}
    return Treatment(np.array([places[cell] for cell in cells], np.float64), labels)


def _category_order(given: Any) -> list[Any] | None:
    """Return the categories of a pandas or a Polars column, if it has such a type."""
    categories: Any = getattr(getattr(given, "dtype", None), "categories", None)
    return categories.to_list() if hasattr(categories, "to_list") else None


def _in_order(labels: list[Any], order: list[Any] | None, baseline: Any, name: str) -> list[Any]:
    if not 2 <= len(labels) <= MOST_ARMS:
        raise ValueError(
            f"{name} must vary, with 2 to {MOST_ARMS} arms, but it has {len(labels)}: "
            f"{reprlib.repr(labels)}."
        )
    if order is not None and set(labels) <= set(order):
        labels = sorted(labels, key=order.index)
    if baseline is not None and (np.ndim(baseline) or baseline not in labels):
        raise ValueError(f"baseline must be one of the arms {labels}. Got {baseline!r}.")
    return sorted(labels, key=lambda label: baseline is not None and label != baseline)
