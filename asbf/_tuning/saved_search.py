"""The checks on a search that has been loaded."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

from .._estimators.regressor import ASBFRegressor
from .._saving.format import checking, finite_array, require, saved_number
from .second_forest import MAX_STEP

_REPORTS: dict[str, type] = {
    "best_params_": dict, "cv_results_": dict, "best_index_": Integral, "n_splits_": Integral,
    "best_score_": Real, "refit_time_": Real,
}  # fmt: skip


def check_saved_fit(own: dict[str, Any]) -> None:
    """Check a search's fitted attributes, if it has any, and add those that format 1 lacks."""
    if not own.keys() & {"best_estimator_", *_REPORTS}:
        return
    forest = own.get("best_estimator_")
    is_fitted = isinstance(forest, ASBFRegressor) and forest.__sklearn_is_fitted__()
    require(is_fitted, "best_estimator_", "is not a fitted forest")
    _check_second_forest(own)
    # Predictions need none of these, and a user may have deleted them to save space.
    for name in own.keys() & _REPORTS:
        require(isinstance(own[name], _REPORTS[name]), name, "has the wrong type")
    if results := own.get("cv_results_"):
        sizes = {len(each) if hasattr(each, "__len__") else -1 for each in results.values()}
        require(len(sizes) == 1, "cv_results_", "has columns of different lengths")
        require(0 <= own.get("best_index_", 0) < sizes.pop(), "best_index_", "is out of range")


def _check_second_forest(own: dict[str, Any]) -> None:
    if not own.keys() & {"second_estimator_", "step_", "_bounds"}:
        own.update(second_estimator_=None, step_=0.0, _bounds=None)
    with checking("second_estimator_"):
        first, second = own["best_estimator_"], own["second_estimator_"]
        saved_number(own, "step_", 0, 0 if second is None else MAX_STEP)
        if second is None:
            return
        is_alike = (
            isinstance(second, ASBFRegressor)
            and getattr(second, "_schema", None) == first._schema
            and second.n_outputs_ == first.n_outputs_
        )
        require(is_alike, "second_estimator_", "was not fitted on the first forest's table")
        if (bounds := own["_bounds"]) is not None:
            require(len(bounds) == 2, "_bounds", "is not a pair")
            for bound in bounds:
                finite_array({"_bounds": bound}, "_bounds", first.n_outputs_)
