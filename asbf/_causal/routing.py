"""Under which names a user's model takes sample weights and groups."""

from __future__ import annotations

from typing import Any

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._common.warn import warn_user


def find_keywords(model: Any, role: str, names: list[str]) -> dict[str, str]:
    """Return a keyword of the model's ``fit`` for each name that it takes. Warn of lost weights."""
    keywords = {name: keyword for name in names if (keyword := _keyword(model, name))}
    if "sample_weight" in names and "sample_weight" not in keywords:
        warn_user(
            f"The {role} model, a {type(model).__name__}, does not take sample_weight, so it is "
            "fitted without. If the weights depend on y or the treatment, that biases the effect. "
            "Use a model that takes them; under metadata routing, call its set_fit_request."
        )
    return keywords


def _keyword(model: Any, name: str) -> str | None:
    if get_config()["enable_metadata_routing"]:
        if isinstance(routing := get_routing_for_object(model), MetadataRouter):
            return name if routing.consumes("fit", [name]) else None
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        return (inner := _keyword(last, name)) and f"{step}__{inner}"
    if hasattr(model, "refit") and hasattr(model, "estimator"):  # A search hands all else on.
        if name != "groups":
            return _keyword(model.estimator, name)
        return name if get_routing_for_object(model.cv).consumes("split", [name]) else None
    return name if has_fit_parameter(model, name) else None
