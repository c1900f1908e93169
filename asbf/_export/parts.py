"""Any fitted estimator as one thing: a weighted sum of trees, and a last step that follows it."""

from __future__ import annotations

import importlib
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._common.aliases import FloatArray, Matrix
from .._estimators.classifier import ASBFClassifier
from .._estimators.ensemble import BaseForest
from .._estimators.probability_tree import each_output
from .._estimators.single_tree import ASBFTreeRegressor
from .._input.schema import Schema
from .._prediction.average import average_trees
from .._tree import Tree
from .._tuning.regressor_cv import ASBFRegressorCV
from .finishes import Bounded, Finish, Probabilities

Model: TypeAlias = BaseForest | ASBFTreeRegressor | ASBFRegressorCV


class Parts(NamedTuple):
    """The output is ``finish(sum(factor * mean of the trees))``, over the `forests`."""

    owner: str  # the estimator's class
    schema: Schema
    forests: list[tuple[float, list[Tree]]]
    finish: Finish | None = None
    classes: list[NDArray[Any]] | None = None  # for each column of y

    @property
    def trees(self) -> list[Tree]:
        return [tree for _, trees in self.forests for tree in trees]

    @property
    def weights(self) -> FloatArray:
        """Each tree's factor in the sum."""
        return np.array([factor / len(trees) for factor, trees in self.forests for _ in trees])

    @property
    def n_outputs(self) -> int:
        return self.forests[0][1][0].n_outputs

    @property
    def is_scalar(self) -> bool:
        """Whether the estimator's output lacks an axis of outputs."""
        return self.classes is None and self.n_outputs == 1

    @property
    def method(self) -> str:
        return "predict" if self.classes is None else "predict_proba"

    @property
    def blocks(self) -> list[slice]:
        """Which of the trees' outputs make each array that the estimator returns."""
        return self.finish.blocks if isinstance(self.finish, Probabilities) else [slice(None)]

    @property
    def is_plain_sum(self) -> bool:
        """Whether the finish changes nothing. The shares in constant leaves sum to 1 already."""
        if isinstance(self.finish, Probabilities) and self.finish.calibration is None:
            return not any(tree.degree for tree in self.trees)
        return self.finish is None

    def add_trees(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the sum that the finish is given, as (rows, outputs)."""
        means = [factor * average_trees(trees, X, n_jobs) for factor, trees in self.forests]
        return np.sum(means, axis=0)


def take_apart(model: Any, caller: str) -> Parts:
    """Describe an estimator as it is now. A later fit does not change the description."""
    if not isinstance(model, Model):
        hint = " Pass its last step." if hasattr(model, "steps") else ""
        raise TypeError(
            f"{caller} takes a fitted asbf forest or tree, not {type(model).__name__}.{hint}"
        )
    check_is_fitted(model)
    owner = type(model).__name__
    if isinstance(model, ASBFTreeRegressor):
        parts = Parts(owner, model._schema, [(1.0, [model.tree_])])
    elif isinstance(model, ASBFRegressorCV):
        parts = _take_search_apart(model, owner)
    else:
        parts = Parts(owner, model._schema, [(1.0, model._trees())])
    if isinstance(model, ASBFClassifier):
        finish = Probabilities(model._blocks(), model.calibration_)
        parts = parts._replace(finish=finish, classes=each_output(model.classes_))
    if len({tree.n_outputs for tree in parts.trees}) > 1:
        raise ValueError("The trees in estimators_ differ in their numbers of outputs.")
    return parts


def _take_search_apart(search: ASBFRegressorCV, owner: str) -> Parts:
    first, second = search.best_estimator_, search.second_estimator_
    if second is None:
        return Parts(owner, first._schema, [(1.0, first._trees())])
    forests = [(1.0, first._trees()), (search.step_, second._trees())]
    finish = None if search._bounds is None else Bounded(*search._bounds)
    return Parts(owner, first._schema, forests, finish)


def import_extra(name: str, caller: str, extra: str) -> Any:
    """Import an optional library, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{caller} needs {name}. Install it with: pip install 'asbf[{extra}]'"
        ) from error
