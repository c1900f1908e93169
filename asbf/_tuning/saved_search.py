"""A search's saved form, and its checks."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

from .._estimators.regressor import ASBFRegressor
from .._model.last_steps import Clip
from .._saving.format import checking, finite_array, require, saved_number
from .second_forest import MAX_STEP, Pair

_REPORTS: dict[str, type] = {
    "best_params_": dict, "cv_results_": dict, "best_index_": Integral, "n_splits_": Integral,
    "best_score_": Real, "refit_time_": Real,
}  # fmt: skip


def dump_search(pair: Pair) -> dict[str, Any]:
    """Return the entries that stand for a search's forests."""
    return {
        "best_estimator_": pair.first,
        "second_estimator_": pair.second,
        "step_": pair.step,
        "_bounds": pair.bounds and tuple(pair.bounds),
    }


def load_search(own: dict[str, Any]) -> Pair | None:
    """Check a search's fitted entries, if it has any, and take out those of `dump_search`."""
    if not own.keys() & {"best_estimator_", *_REPORTS}:
        return None
    # Predictions need none of these, and a user may have deleted them to save space.
    for name in own.keys() & _REPORTS:
        require(isinstance(own[name], _REPORTS[name]), name, "has the wrong type")
    if results := own.get("cv_results_"):
        sizes = {len(each) if hasattr(each, "__len__") else -1 for each in results.values()}
        require(len(sizes) == 1, "cv_results_", "has columns of different lengths")
        require(0 <= own.get("best_index_", 0) < sizes.pop(), "best_index_", "is out of range")
    return _load_pair(own)


def _load_pair(own: dict[str, Any]) -> Pair:
    first: Any = own.pop("best_estimator_", None)
    require(_is_fitted(first), "best_estimator_", "is not a fitted forest")
    if not own.keys() & {"second_estimator_", "step_", "_bounds"}:  # Format 1 has none.
        return Pair(first, None, 0.0, None)
    with checking("second_estimator_"):
        second, bounds = own.pop("second_estimator_"), own.pop("_bounds")
        step = saved_number(
            {"step_": own.pop("step_")}, "step_", 0, MAX_STEP * (second is not None)
        )
        if second is None:
            return Pair(first, None, step, None)
        is_alike = (
            _is_fitted(second)
            and second._fit.model.schema == first._fit.model.schema
            and second.n_outputs_ == first.n_outputs_
        )
        require(is_alike, "second_estimator_", "was not fitted on the first forest's table")
        if bounds is not None:
            require(len(bounds) == 2, "_bounds", "is not a pair")
            ends = (finite_array({"_bounds": end}, "_bounds", first.n_outputs_) for end in bounds)
            bounds = Clip(*ends)
    return Pair(first, second, step, bounds)


def _is_fitted(forest: Any) -> bool:
    return isinstance(forest, ASBFRegressor) and forest.__sklearn_is_fitted__()
