"""Checks of what a study is given: the treatment, the outcome, the models and the options."""

from __future__ import annotations

import reprlib
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import is_classifier

from .._common.aliases import FloatArray


def check_estimand(estimand: Any) -> None:
    """Refuse anything but the two kinds of average."""
    if not isinstance(estimand, str) or estimand not in ("ate", "att"):
        raise ValueError(f"estimand must be 'ate' or 'att', got {estimand!r}.")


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


def check_outcome_model(model: Any, outcome: FloatArray) -> Any:
    """Return an estimator that suits the outcome, or None."""
    return _check_model(model, "outcome_model", " or None", "y", outcome)


def check_propensity_model(model: Any, treatment: NDArray[Any]) -> Any:
    """Return an estimator that suits the treatment, None, or each row's known propensity."""
    if not (isinstance(model, (Real, list, tuple)) or hasattr(model, "__array__")):
        others = ", known propensities or None"
        return _check_model(model, "propensity_model", others, "treatment", treatment)
    values = np.full(len(treatment), model) if np.ndim(model) == 0 else model
    known = read_numbers(values, "propensity_model", len(treatment))
    if is_binary(treatment):
        impossible = (known < 0) | (known > 1) | (known == 1 - treatment.astype(np.float64))
        if impossible.any():
            row = int(impossible.argmax())
            raise ValueError(
                "Known propensities are chances of treatment from 0 to 1, under which each row's "
                f"own arm is possible. But row {row} has {known[row]:g}, and its treatment is "
                f"{int(treatment[row])}."
            )
    return known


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


def read_numbers(values: ArrayLike, name: str, n_rows: int) -> FloatArray:
    """Return one finite number for each row."""
    numbers = _as_numbers(_read_column(values, name, n_rows))
    if n_bad := int((~np.isfinite(numbers)).sum()):
        raise ValueError(
            f"{name} must hold finite numbers, but {n_bad} rows are NaN, infinite or text."
        )
    return numbers


def read_binary_treatment(treatment: ArrayLike, n_rows: int) -> NDArray[np.bool_]:
    """Return which rows are treated."""
    column = _read_column(treatment, "treatment", n_rows)
    numbers = _as_numbers(column)
    other = ~np.isin(numbers, (0, 1))
    if other.any():
        raise ValueError(
            f"treatment must be binary (0 and 1, or False and True), but {other.sum()} rows hold "
            f"something else, such as {column[other][:1].tolist()[0]!r}. Drop rows where it is "
            "missing, and name the treated level with a comparison: `treatment == level`."
        )
    treated = numbers == 1
    if treated.all() or not treated.any():
        raise ValueError(
            f"treatment must be binary with both arms present, but {treated.sum()} of {n_rows} "
            "rows are treated."
        )
    return treated


def _read_column(values: ArrayLike, name: str, n_rows: int) -> NDArray[Any]:
    column = np.asarray(values)
    if column.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} must hold one value for each of the {n_rows} rows of X, "
            f"got shape {column.shape}."
        )
    return column.ravel()


def _as_numbers(column: NDArray[Any]) -> FloatArray:
    """Convert to floats, with NaN for whatever is not a real number."""
    if column.dtype.kind in "biuf":
        return column.astype(np.float64)
    if column.dtype.kind != "O":
        return np.full(len(column), np.nan)
    return np.array([float(v) if hasattr(v, "__float__") else np.nan for v in column])
