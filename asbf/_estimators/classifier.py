"""The probability forest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from .._common.aliases import FloatArray, Matrix
from .._growth.idle import warn_of_idle_settings
from .._growth.plan import Plan, make_plan
from .._input.labels import read_labels, weigh_rows
from .._input.training_data import TrainingData, assemble
from .._saving.format import require
from .ensemble import BaseForest


class ASBFClassifier(ClassifierMixin, BaseForest):
    """A probability forest: `ASBFRegressor`'s trees, fitted to an indicator of each class.

    Cuts minimise the squared error of the indicators, which for constant leaves is the Gini
    impurity. Polynomial leaves can stray outside [0, 1], so each tree's values are clipped to
    that range, and the trees' mean is rescaled to sum to 1.

    The parameters that are not listed below mean what they do in `ASBFRegressor`, and have the
    same defaults. An impurity is the mean over the classes of the indicators' variance: the Gini
    impurity divided by the number of classes.

    Parameters
    ----------
    n_estimators : int, default=100
        Number of trees.
    class_weight : dict, "balanced" or None, default=None
        A factor on the weight of each class's rows; a class that the dict leaves out has 1.
        "balanced" gives each class the same total weight, counting `sample_weight`. The
        probabilities are then those of the reweighted population, so leave it at None for a
        propensity model.
    oob_score : bool or callable, default=False
        Score each training row by the trees that did not use its label. True gives the
        accuracy, and a callable is given the true and the predicted labels.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    n_classes_ : int
        Their number.
    estimators_ : list of ASBFTreeRegressor
        The trees. Each has one output per class.
    oob_score_ : float
        The score that `oob_score` asked for.
    oob_decision_function_ : ndarray of shape (n_samples, n_classes)
        The probabilities behind it; NaN for a row that no tree can leave out.
    feature_importances_, estimators_samples_, estimation_samples_, splitting_samples_, \
degree_, min_samples_leaf_, max_features_, n_features_in_, feature_names_in_
        As in `ASBFRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from asbf import ASBFClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> ASBFClassifier(random_state=0).fit(X, y).predict(X[[0, 75, 140]])
    array([0, 1, 2])
    """

    classes_: NDArray[Any]
    n_classes_: int

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        alpha: float = 0.01,
        honest: bool = True,
        honest_fraction: float = 0.67,
        degree: int | str = "auto",
        ridge: float | str = "auto",
        splitter: str = "best",
        balanced: bool = True,
        max_depth: int | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float | str = "auto",
        min_weight_fraction_leaf: float = 0.0,
        max_features: int | float | str | None = "auto",
        max_leaf_nodes: int | None = None,
        min_impurity_decrease: float = 0.0,
        bootstrap: bool = False,
        oob_score: bool | Callable[[NDArray[Any], NDArray[Any]], float] = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        class_weight: Mapping[Any, float] | str | None = None,
        ccp_alpha: float = 0.0,
        max_samples: int | float | None = None,
        categorical_features: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.alpha = alpha
        self.honest = honest
        self.honest_fraction = honest_fraction
        self.degree = degree
        self.ridge = ridge
        self.splitter = splitter
        self.balanced = balanced
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.min_weight_fraction_leaf = min_weight_fraction_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_impurity_decrease = min_impurity_decrease
        self.bootstrap = bootstrap
        self.oob_score = oob_score
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.class_weight = class_weight
        self.ccp_alpha = ccp_alpha
        self.max_samples = max_samples
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> ASBFClassifier:
        """Grow the forest. If that fails or is interrupted, an earlier fit stays usable.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The features, in any form that `ASBFRegressor` accepts.
        y : array-like of shape (n_samples,)
            The labels: whole numbers, booleans or strings.
        sample_weight : array-like of shape (n_samples,) or None, default=None
            Weights of the rows. A weight of 0 leaves a row out.

        Returns
        -------
        self : ASBFClassifier
        """
        matrix, schema = self._start_fit(X)
        classes, codes = self._encode(read_labels(y, matrix.shape[0], type(self).__name__))
        weights = weigh_rows(self.class_weight, classes, codes, sample_weight)
        indicators = (codes[:, None] == np.arange(len(classes))).astype(np.float64)
        data = assemble(matrix, indicators, weights, schema)
        fitted = self._grow_forest(data)
        fitted |= {"classes_": classes, "n_classes_": len(classes)}
        if self.oob_score:
            fitted |= self._score_out_of_bag(fitted["estimators_"], data, matrix, classes)
        self._adopt(fitted)
        warn_of_idle_settings(self._tree_params(), self.degree_)
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable label for each row."""
        choices = self.predict_proba(X).argmax(axis=1)
        return self.classes_[choices]

    def predict_proba(self, X: Any) -> FloatArray:
        """Return the probabilities of `classes_`, of shape (rows, classes). Each row sums to 1."""
        return _normalise(self._average(X))

    def predict_log_proba(self, X: Any) -> FloatArray:
        """Return the logarithm of `predict_proba`, which is -inf where that is 0."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_schema" in state:
            shape = getattr(state.get("classes_"), "shape", None)
            require(shape == (self.n_outputs_,), "classes_", "does not name each output")

    def _make_plan(self, data: TrainingData) -> Plan:
        return make_plan(self._tree_params(), data, scale_outputs=False)

    def _encode(self, labels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
        """Return the classes and each row's position among them. A warm start keeps its own."""
        classes, codes = np.unique(labels, return_inverse=True)
        if not self._is_warm():
            return classes, codes
        places = {label: place for place, label in enumerate(self.classes_.tolist())}
        if new := [label for label in classes.tolist() if label not in places]:
            raise ValueError(
                f"y has the class {new[0]!r}, which the trees that warm_start keeps do not know. "
                "Set warm_start=False to start afresh."
            )
        return self.classes_, np.array([places[label] for label in classes.tolist()])[codes]

    def _score_out_of_bag(
        self, trees: list[Any], data: TrainingData, matrix: Matrix, classes: NDArray[Any]
    ) -> dict[str, Any]:
        held_out, every_row = self._predict_out_of_bag(trees, data, matrix)
        scored = ~np.isnan(held_out[:, 0])
        truth, choices = (classes[values[scored].argmax(axis=1)] for values in (data.y, held_out))
        metric = self.oob_score if callable(self.oob_score) else accuracy_score
        return {
            "oob_score_": float(metric(truth, choices)) if scored.any() else np.nan,
            "oob_decision_function_": _normalise(every_row),
        }


def _normalise(values: FloatArray) -> FloatArray:
    # A leaf's values sum to 1 before they are clipped, unless rounding far from the data hid that.
    values[~values.any(axis=1)] = 1
    return values / values.sum(axis=1, keepdims=True)
