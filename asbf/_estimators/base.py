"""What the single tree and the forests have in common as scikit-learn estimators."""

from __future__ import annotations

import warnings
from typing import Any, ClassVar

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common.aliases import FloatArray, Matrix
from .._growth.plan import Plan
from .._input.schema import Schema
from .._saving.format import VersionedState
from .._saving.schema_checks import load_schema

_NAMES, _AS_IN_SCHEMA = "feature_names_in_", "as in _schema"  # so that they are saved once


class BaseModel(VersionedState, BaseEstimator):
    """Reads X as it was read in ``fit``, and replaces all fitted state at once."""

    _ADDED_PARAMETERS: ClassVar[dict[str, Any]] = {"categorical_features": None}
    _schema: Schema
    _in_forest = False
    categorical_features: Any
    n_features_in_: int
    n_outputs_: int
    degree_: int
    min_samples_leaf_: int
    max_features_: int

    def __sklearn_is_fitted__(self) -> bool:
        return "_schema" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = getattr(self, "degree", "auto") in ("auto", 0)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_schema" in state:
            state["_schema"] = vars(self._schema)
            if self._schema.names is not None and state.get(_NAMES) is self._schema.names:
                state[_NAMES] = _AS_IN_SCHEMA
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_schema" in state:
            self._load_fit(state, load_schema(state["_schema"]))

    def _load_fit(self, state: dict[str, Any], schema: Schema) -> None:
        """Replace the saved forms among the attributes, given a schema that has been checked."""
        self._schema = schema
        if isinstance(state.get(_NAMES), str):
            setattr(self, _NAMES, schema.names)

    def _require_fit(self) -> None:
        if "_schema" not in vars(self):
            check_is_fitted(self)

    def _read(self, X: Any) -> Matrix:
        self._require_fit()
        # A forest's trees take plain arrays without a warning, as scikit-learn's do.
        return self._schema.read(X, type(self).__name__, warn_unnamed=self._in_forest is not True)

    def _adopt(self, fitted: dict[str, Any]) -> None:
        """Swap in a finished fit. Until this call, a failure leaves the earlier one whole."""
        stale = [name for name in vars(self) if name.endswith("_") and name not in fitted]
        self.__dict__.update(fitted)
        for name in stale:
            del self.__dict__[name]


def describe_fit(schema: Schema, plan: Plan, n_outputs: int) -> dict[str, Any]:
    """Return the fitted attributes that a forest and its trees share."""
    names = {} if schema.names is None else {"feature_names_in_": schema.names}
    return {
        "_schema": schema,
        "n_features_in_": schema.n_features,
        "n_outputs_": n_outputs,
        "degree_": plan.settings["degree"],
        "min_samples_leaf_": plan.settings["min_samples_leaf"],
        "max_features_": plan.settings["max_features"],
        **names,
    }


def warn_of_old_criterion(criterion: Any) -> None:
    """Warn, as scikit-learn's forest does, about the old name of squared error."""
    if isinstance(criterion, str) and criterion == "friedman_mse":
        warnings.warn(
            "criterion='friedman_mse' is an old name that chooses the same cuts as "
            "'squared_error'. Use that instead.",
            FutureWarning,
            stacklevel=3,
        )


def squeeze_outputs(values: FloatArray) -> FloatArray:
    """Drop the axis of outputs if there is only one."""
    return values[:, 0] if values.shape[1] == 1 else values
