"""Trees with constant leaves, in the form that shap's own explainer reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._input.schema import Schema
from .._model.model import HasModel, model_of
from .._tree import Tree


def to_shap(model: HasModel) -> dict[str, Any]:
    """Describe a fitted model with constant leaves to ``shap.TreeExplainer``.

    The SHAP values and the expected value add up to `predict`, or to `predict_proba` for a
    classifier. Without background data, shap weighs each branch by its estimation rows.

    Parameters
    ----------
    model : ASBFRegressor, ASBFClassifier, ASBFRegressorCV or ASBFTreeRegressor
        Fitted with ``degree=0``, on columns of numbers.

    Returns
    -------
    dict
        Copies of the trees' arrays, in float64. Making it does not need shap.

    Raises
    ------
    ValueError
        If a leaf is a polynomial, if a column holds categories, text or times, or if the trees'
        sum is calibrated or clipped. shap's trees cannot express those, and `TreeExplainer` can.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from asbf import ASBFRegressor, to_shap
    >>> X, y = load_diabetes(return_X_y=True)
    >>> forest = ASBFRegressor(n_estimators=10, degree=0).fit(X, y)
    >>> len(to_shap(forest)["trees"])
    10
    """
    fitted = model_of(model, "to_shap")
    if degree := max(tree.degree for tree in fitted.trees):
        raise ValueError(
            f"This model's leaves are polynomials of degree {degree}, which shap.TreeExplainer "
            "cannot express. Use asbf.TreeExplainer(model), "
            f"shap.Explainer(model.{fitted.method}, X), or fit with degree=0."
        )
    if not fitted.is_plain_sum:
        step, remedy = ("clips the sum of two forests", "second_forest")
        if fitted.classes is not None:
            step, remedy = ("calibrates the mean of its trees", "calibrate")
        raise ValueError(
            f"This model {step}, which shap.TreeExplainer cannot express. "
            f"Use asbf.TreeExplainer(model), or fit with {remedy}=False."
        )
    _refuse_coded_columns(fitted.schema)
    return {
        "trees": list(map(_describe, fitted.trees, fitted.weights)),
        "internal_dtype": np.float64,
        "input_dtype": np.float64,
        # shap would otherwise explain squared error when it is asked for a classifier's log loss.
        "objective": "squared_error" if fitted.classes is None else None,
        "tree_output": "raw_value" if fitted.classes is None else "probability",
    }


def _refuse_coded_columns(schema: Schema) -> None:
    for index, (kind, _) in schema.codings.items():
        name = schema.name_of(index)
        raise ValueError(
            f"Column {name!r} holds {kind}, and shap.TreeExplainer would not code it as the trees "
            "do. Use asbf.TreeExplainer(model), or turn it into numbers before fitting."
        )


def _describe(tree: Tree, share: float) -> dict[str, Any]:
    left, right = tree.children_left, tree.children_right
    return {
        "children_left": left.copy(),
        "children_right": right.copy(),
        "children_default": np.where(tree.missing_go_to_left, left, right),
        "features": tree.feature.copy(),
        "thresholds": tree.threshold.copy(),
        "values": tree.value[:, :, 0] * share,
        # Only ratios matter, and in the user's units the weights might overflow.
        "node_sample_weight": np.array(tree.relative_weights, np.float64),
    }
