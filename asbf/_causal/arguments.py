"""Checks of what a study is given: the treatment, the outcome, the models and the options."""

from __future__ import annotations

import reprlib
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import is_classifier

from .._common.aliases import FloatArray


def check_estimand(estimand: Any, allowed: Collection[str], study: str = "") -> None:
    """Refuse an average that this kind of study does not have."""
    if not isinstance(estimand, str) or estimand not in allowed:
        raise ValueError(f"estimand must be one of {list(allowed)}{study}, got {estimand!r}.")


def check_share(name: str, value: Any, top: float = 1) -> float:
    """Return a number strictly between 0 and ``top``."""
    if not isinstance(value, Real) or not 0 < float(value) < top:
        raise ValueError(f"{name} must lie strictly between 0 and {top}, got {value!r}.")
    return float(value)


def check_clip(clip: Any) -> float:
    """Return the bound on the propensities."""
    if 1 - check_share("propensity_clip", clip, 0.5) == 1:
        raise ValueError(f"propensity_clip={clip!r} is too small to keep a propensity below 1.")
    return float(clip)


def check_outcome_model(model: Any, outcome: FloatArray, n_columns: int = 1) -> Any:
    """Return an estimator that suits the outcome, None, or given predictions."""
    if not _is_given(model):
        return _check_model(model, "outcome_model", ", predictions or None", "y", outcome)
    if n_columns == 1:
        return read_finite(model, "outcome_model", len(outcome))
    return _read_columns(model, "outcome_model", len(outcome), n_columns)


def check_propensity_model(model: Any, values: FloatArray, labels: list[Any] | None) -> Any:
    """Return an estimator that suits the treatment, None, or each row's known propensity.

    With more than two ``labels``, known propensities are (arms, rows).
    """
    if not _is_given(model):
        target = values if labels is None else np.zeros(1)
        return _check_model(
            model, "propensity_model", ", known values or None", "treatment", target
        )
    if labels is not None and len(labels) > 2:
        probabilities = _read_columns(model, "propensity_model", len(values), len(labels))
        if not np.allclose(probabilities.sum(axis=0), 1, atol=1e-3):
            raise ValueError(f"Known propensities must sum to 1 over the arms {labels}.")
        _check_known(probabilities, values, labels)
        return probabilities
    model = np.full(len(values), model) if np.ndim(model) == 0 else model
    known = read_finite(model, "propensity_model", len(values))
    if labels is not None:
        _check_known(np.array([1 - known, known]), values, labels)
    return known


def _is_given(model: Any) -> bool:
    return isinstance(model, (Real, list, tuple)) or hasattr(model, "__array__")


def _check_known(probabilities: FloatArray, places: FloatArray, labels: list[Any]) -> None:
    of_given_arm = np.take_along_axis(probabilities, places.astype(np.intp)[None], axis=0)[0]
    if (impossible := (probabilities < 0).any(axis=0) | (of_given_arm == 0)).any():
        row = int(impossible.argmax())
        given = ", ".join(f"{value:g}" for value in probabilities[1:, row])
        raise ValueError(
            "Known propensities are chances of treatment from 0 to 1, under which each row's "
            f"own arm is possible. But row {row} has {given}, and its treatment is "
            f"{labels[int(places[row])]!r}."
        )


def _read_columns(values: Any, name: str, n_rows: int, n_columns: int) -> FloatArray:
    """Return a number for each arm and row. One row of them serves for all."""
    table = np.asarray(values)
    if table.shape not in ((n_columns,), (n_rows, n_columns)):
        raise ValueError(
            f"{name} must have a column for each of the {n_columns} arms, with the baseline first, "
            f"and a row for each of the {n_rows} rows of X. Got shape {table.shape}."
        )
    columns = np.broadcast_to(table, (n_rows, n_columns)).T
    return np.array([read_finite(column, name, n_rows) for column in columns])


def _check_model(model: Any, name: str, others: str, target_name: str, target: Any) -> Any:
    if model is None:
        return None
    if isinstance(model, type) or not all(hasattr(model, m) for m in ("fit", "get_params")):
        raise ValueError(
            f"{name} must be a scikit-learn estimator{others}, got {reprlib.repr(model)}."
        )
    if is_classifier(model):
        if not hasattr(model, "predict_proba"):
            raise ValueError(f"{name} is a classifier with no predict_proba: {model!r}.")
        if not is_binary(target):
            raise ValueError(
                f"{name} is a classifier, but {target_name} is not 0 or 1. Pass a regressor."
            )
    return model


def is_binary(values: NDArray[Any]) -> bool:
    """Return whether every value is 0 or 1."""
    return bool(np.isin(values, (0, 1)).all())


def read_finite(values: ArrayLike, name: str, n_rows: int) -> FloatArray:
    """Return one finite number for each row."""
    numbers = as_numbers(read_vector(values, name, n_rows))
    if n_bad := int((~np.isfinite(numbers)).sum()):
        raise ValueError(
            f"{name} must hold finite numbers, but {n_bad} rows are NaN, infinite or text."
        )
    return numbers


def read_vector(values: ArrayLike, name: str, n_rows: int) -> NDArray[Any]:
    """Return one value for each row."""
    column = np.asarray(values)
    if column.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} must hold one value for each of the {n_rows} rows of X, "
            f"got shape {column.shape}."
        )
    return column.ravel()


def as_numbers(column: NDArray[Any]) -> FloatArray:
    """Convert to floats, with NaN for whatever is not a real number."""
    if column.dtype.kind in "biuf":
        return column.astype(np.float64)
    if column.dtype.kind != "O":
        return np.full(len(column), np.nan)
    return np.array([float(v) if hasattr(v, "__float__") else np.nan for v in column])
