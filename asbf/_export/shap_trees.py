"""Fitted trees in the forms that other libraries read."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.ensemble import BaseForest
from .._estimators.single_tree import ASBFTreeRegressor
from .._input.schema import Schema
from .._tree import Tree
from .._tuning.regressor_cv import ASBFRegressorCV


def to_shap(model: BaseForest | ASBFTreeRegressor | ASBFRegressorCV) -> dict[str, Any]:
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
        If a leaf is a polynomial, or a column holds categories, text or times. shap's trees
        can express neither.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from asbf import ASBFRegressor, to_shap
    >>> X, y = load_diabetes(return_X_y=True)
    >>> forest = ASBFRegressor(n_estimators=10, degree=0).fit(X, y)
    >>> len(to_shap(forest)["trees"])
    10
    """
    if not isinstance(model, (BaseForest, ASBFTreeRegressor, ASBFRegressorCV)):
        raise TypeError(f"to_shap takes a fitted asbf forest or tree, not {type(model).__name__}.")
    check_is_fitted(model)
    if isinstance(model, ASBFRegressorCV):
        model = model.best_estimator_
    trees = model._trees() if isinstance(model, BaseForest) else [model.tree_]
    if degree := max(tree.degree for tree in trees):
        method = "predict_proba" if hasattr(model, "predict_proba") else "predict"
        raise ValueError(
            f"This model's leaves are polynomials of degree {degree}, which shap.TreeExplainer "
            f"cannot express. Use shap.Explainer(model.{method}, X), or fit with degree=0."
        )
    _refuse_coded_columns(model._schema)
    return {
        "trees": [_describe(tree, 1 / len(trees)) for tree in trees],
        "internal_dtype": np.float64,
        "input_dtype": np.float64,
        "objective": "squared_error",
        "tree_output": "probability" if hasattr(model, "predict_proba") else "raw_value",
    }


def _refuse_coded_columns(schema: Schema) -> None:
    for index, (kind, _) in schema.codings.items():
        name = index if schema.names is None else schema.names[index]
        raise ValueError(
            f"Column {name!r} holds {kind}, and shap.TreeExplainer would not code it as the trees "
            "do. Turn it into numbers before fitting."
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
