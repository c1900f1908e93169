"""What the exporters are given: a fitted estimator, and the optional library that they need."""

from __future__ import annotations

import importlib
from typing import Any

from .._estimators.base import Estimator
from .._model.model import Model


def model_of(estimator: Any, caller: str) -> Model:
    """Return an estimator's model as it is now. A later fit does not change it."""
    if not isinstance(estimator, Estimator):
        hint = " Pass its last step." if hasattr(estimator, "steps") else ""
        raise TypeError(
            f"{caller} takes a fitted asbf forest or tree, not {type(estimator).__name__}.{hint}"
        )
    model = estimator._model()
    if len({tree.n_outputs for tree in model.trees}) > 1:
        raise ValueError("The trees in estimators_ differ in their numbers of outputs.")
    return model


def method_of(model: Model) -> str:
    """Name the method whose output the model gives."""
    return "predict" if model.classes is None else "predict_proba"


def import_extra(name: str, caller: str, extra: str) -> Any:
    """Import an optional library, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{caller} needs {name}. Install it with: pip install 'asbf[{extra}]'"
        ) from error
