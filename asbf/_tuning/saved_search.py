"""The checks of a saved search."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any, cast

from .._common.rules import MAX_STEP
from .._estimators.base import load_part
from .._estimators.regressor import ASBFRegressor
from .._model.last_steps import Clip
from .._model.model import Model
from .._saving.checks import require
from .second_forest import Pair

_REPORTS: dict[str, type] = {
    "best_params_": dict, "cv_results_": dict, "best_index_": Integral, "n_splits_": Integral,
    "best_score_": Real, "refit_time_": Real,
}  # fmt: skip


def load_search(state: dict[str, Any], model: Model) -> Pair:
    """Check a search's fitted entries, and take out its forests, each of which has one group."""
    # Predictions need none of these, and a user may have deleted them to save space.
    for name in state.keys() & _REPORTS:
        require(isinstance(state[name], _REPORTS[name]), name, "has the wrong type")
    if results := state.get("cv_results_"):
        sizes = {len(column) if hasattr(column, "__len__") else -1 for column in results.values()}
        require(len(sizes) == 1, "cv_results_", "has columns of different lengths")
        require(0 <= state.get("best_index_", 0) < sizes.pop(), "best_index_", "is out of range")
    saved = state.pop("_forests")
    require(len(saved) == len(model.groups) <= 2, "_forests", "does not have one for each group")
    first, *others = forests = [
        load_part(ASBFRegressor, forest, Model(model.schema, (group,)))
        if type(forest) is dict
        else forest
        for forest, group in zip(saved, model.groups, strict=True)
    ]
    for forest in forests:
        require(
            isinstance(forest, ASBFRegressor) and hasattr(forest, "_fit"), "_forests", "is wrong"
        )
        is_alike = (
            forest._fit.model.schema == model.schema and forest.n_outputs_ == first.n_outputs_
        )
        require(is_alike, "_forests", "were not fitted on one table")
    if not others:
        return Pair(first, None, 0.0, None)
    step, bounds = model.groups[1].weight, model.last_step
    require(step <= MAX_STEP, "weight", "is out of range")
    is_range = isinstance(bounds, Clip) and len(bounds.low) == first.n_outputs_
    require(bounds is None or is_range, "last_step", "does not bound each output")
    return Pair(first, others[0], step, cast("Clip | None", bounds))
