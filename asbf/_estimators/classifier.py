"""The probability forest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, MultiOutputMixin
from sklearn.utils import Tags

from .._common.aliases import FloatArray, Matrix
from .._growth.class_grower import CLASS_FRACTION, ClassGrower
from .._growth.idle import warn_of_idle_settings
from .._inference.grown_tree import GrownTree
from .._inference.out_of_bag import can_hold_out, check_out_of_bag, restore_rows, warn_of_gaps
from .._input.labels import encode, read_labels, weigh_rows
from .._input.training_data import TrainingData, assemble
from .._saving.format import checking, require
from .calibration import Calibration, check_calibration, fit_calibration, to_probabilities
from .class_scores import hold_out_scores
from .ensemble import BaseForest
from .probability_tree import (
    ASBFProbabilityTree,
    check_class_parameters,
    each_output,
    list_blocks,
    one_or_list,
)
from .single_tree import ASBFTreeRegressor, grown_trees

# Leaving rows out costs as much as growing, so the calibration reads only the first trees: at least
# this many, and up to a third of them while their rows are no more than this many in all.
_CALIBRATION_TREES, _CALIBRATION_ROWS = 10, 60_000


class ASBFClassifier(ClassifierMixin, MultiOutputMixin, BaseForest):
    """An honest probability forest, with the interface of ``RandomForestClassifier``.

    Each tree is `ASBFRegressor`'s, fitted to an indicator of each class. Its values are clipped to
    [0, 1], and the trees' mean is rescaled to sum to 1 and then calibrated.

    The parameters that are not listed below mean what they do in `ASBFRegressor`, and have the
    same defaults.

    Parameters
    ----------
    n_estimators : int, default=100
        Number of trees.
    honest_fraction : float in (0, 1], default=0.5
        The share of a tree's rows that fill its leaves. The others choose its cuts.
    criterion : {"gini", "entropy", "log_loss", "squared_error"}, default="gini"
        What cuts minimise, and the unit of ``ccp_alpha`` and ``min_impurity_decrease``. "entropy"
        and "log_loss" are the same, and need constant leaves. "squared_error" is the Gini
        impurity over the number of classes.
    min_samples_leaf : int, float or "auto", default="auto"
        The fewest estimation rows in a leaf. "auto" is 1 for constant leaves. For polynomial ones
        it grows with the numbers of rows, inputs and classes.
    max_features : int, float, {"auto", "sqrt", "log2"} or None, default="auto"
        The number of candidate features in a node. "auto" is the square root of their number, but
        no less than 5 or 70% of them, whichever is smaller.
    class_weight : dict, list of dicts, {"balanced", "balanced_subsample"} or None, default=None
        A factor on the weight of each class's rows; a class that the dict leaves out has 1. Several
        outputs take one dict each, and their factors are multiplied. "balanced" gives each class
        the same total weight, counting `sample_weight`, and "balanced_subsample" does so within
        each tree's sample. The probabilities are then those of the reweighted population, so leave
        it at None for a propensity model.
    monotonic_cst : array-like of -1, 0 and 1, or None, default=None
        For each feature, whether the probability of the second class may only fall, is free, or
        may only rise. It needs one output, two classes and constant leaves.
    calibrate : bool or "auto", default="auto"
        Fit a power and a factor for each class to the out-of-bag scores, and pass the trees' mean
        through them. "auto" does so if ``degree="auto"`` and the trees can leave rows out.
    oob_score : bool or callable, default=False
        Score each training row by the trees that did not use its label. True gives the
        accuracy, and a callable is given the true and the predicted labels.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,), or a list of one for each output
        The labels, sorted.
    n_classes_ : int or list of int
        Their number.
    n_outputs_ : int
        The number of columns in y.
    estimators_ : list of ASBFProbabilityTree
        The trees. Each has one output per class.
    calibration_ : list of (float, ndarray of shape (n_classes,)), or None
        For each output, the power and the factors. A class's probability is proportional to
        ``factor * (score + 0.001) ** power``. Editing `estimators_` leaves it as it is.
    oob_score_ : float
        The score that `oob_score` asked for.
    oob_decision_function_ : ndarray of shape (n_samples, n_classes[, n_outputs])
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

    _TREE = ASBFProbabilityTree
    _ADDED_PARAMETERS: ClassVar[dict[str, Any]] = BaseForest._ADDED_PARAMETERS | {
        "criterion": "squared_error",
        "monotonic_cst": None,
        "calibrate": False,
    }
    classes_: Any
    n_classes_: Any
    calibration_: list[Calibration] | None

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        alpha: float = 0.01,
        honest: bool = True,
        honest_fraction: float = 0.5,
        degree: int | str = "auto",
        ridge: float | str = "auto",
        splitter: str = "best",
        balanced: bool = True,
        criterion: str = "gini",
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
        class_weight: Mapping[Any, float] | list[Mapping[Any, float]] | str | None = None,
        ccp_alpha: float = 0.0,
        max_samples: int | float | None = None,
        monotonic_cst: Any = None,
        categorical_features: Any = None,
        calibrate: bool | str = "auto",
    ) -> None:
        self.n_estimators = n_estimators
        self.alpha = alpha
        self.honest = honest
        self.honest_fraction = honest_fraction
        self.degree = degree
        self.ridge = ridge
        self.splitter = splitter
        self.balanced = balanced
        self.criterion = criterion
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
        self.monotonic_cst = monotonic_cst
        self.categorical_features = categorical_features
        self.calibrate = calibrate

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> ASBFClassifier:
        """Grow the forest. If that fails or is interrupted, an earlier fit stays usable.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The features, in any form that `ASBFRegressor` accepts.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The labels: whole numbers, booleans or strings.
        sample_weight : array-like of shape (n_samples,) or None, default=None
            Weights of the rows. A weight of 0 leaves a row out.
        groups : array-like of shape (n_samples,) or None, default=None
            Each row's cluster, as in `ASBFRegressor.fit`. Trees draw and divide whole groups, so
            the calibration and the out-of-bag score describe new groups.

        Returns
        -------
        self : ASBFClassifier
        """
        matrix, schema = self._start_fit(X)
        classes, codes = self._encode(read_labels(y, matrix.shape[0], type(self).__name__))
        weights = weigh_rows(self.class_weight, classes, codes, sample_weight)
        coded = assemble(matrix, codes.astype(np.float64), weights, schema, groups)
        columns = [coded.y[:, [at]] == np.arange(len(own)) for at, own in enumerate(classes)]
        data = replace(coded, y=np.hstack(columns).astype(np.float64))
        fitted = self._fit_indicators(data, classes)
        if self.oob_score:
            trees, calibration = fitted["estimators_"], fitted["calibration_"]
            fitted |= self._score_out_of_bag(trees, data, matrix, classes, calibration)
        self._adopt(fitted)
        warn_of_idle_settings(self._tree_params(), self.degree_, CLASS_FRACTION)
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable label for each row, of shape (rows,) or (rows, outputs)."""
        return _choose(self._probabilities(X), each_output(self.classes_))

    def predict_proba(self, X: Any) -> Any:
        """Return the probabilities of `classes_`, of shape (rows, classes). Each row sums to 1.

        With several outputs, return a list of one such array for each.
        """
        return one_or_list(self._probabilities(X))

    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithm of `predict_proba`, which is -inf where that is 0."""
        with np.errstate(divide="ignore"):
            return one_or_list([np.log(own) for own in self._probabilities(X)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_schema" in state and "calibration_" not in state:  # Format 1 counted the classes.
            state = state | {"calibration_": None, "n_outputs_": 1}
        super().__setstate__(state)
        if "_schema" not in state:
            return
        classes = each_output(state.get("classes_"))
        sound = len(classes) == self.n_outputs_ and all(np.ndim(own) == 1 for own in classes)
        widths = {getattr(tree, "n_outputs_", None) for tree in self.estimators_}
        sound = sound and (sum(map(len, classes)) in widths or not widths - {None})
        require(sound, "classes_", "does not name each output")
        if self.calibration_ is not None:
            with checking("calibration_"):
                require(len(self.calibration_) == len(classes), "calibration_", "is miscounted")
                for calibration, own in zip(self.calibration_, classes, strict=True):
                    check_calibration(calibration, len(own))

    def _blocks(self) -> list[slice]:
        """Return which of the trees' outputs belong to each column of y."""
        return list_blocks(each_output(self.classes_))

    def _probabilities(self, X: Any) -> list[FloatArray]:
        scores = self._average(X)
        return _by_output(scores, self._blocks(), self.calibration_)

    def _rebalances(self) -> bool:
        return isinstance(self.class_weight, str) and self.class_weight == "balanced_subsample"

    def _check_parameters(self) -> None:
        check_class_parameters(self.get_params(deep=False))
        given = self.calibrate
        if not (given == "auto" if isinstance(given, str) else isinstance(given, (bool, np.bool_))):
            raise ValueError(f"The 'calibrate' parameter must be a bool or 'auto'. Got {given!r}.")

    def _encode(self, outputs: list[NDArray[Any]]) -> tuple[list[NDArray[Any]], NDArray[np.intp]]:
        """Return each output's classes, and the rows' codes. A warm start keeps its classes."""
        known: list[Any] = [None] * len(outputs)
        # `_earlier_trees` refuses another number of outputs.
        if self._is_warm() and len(outputs) == self.n_outputs_:
            known = each_output(self.classes_)
        classes, codes = zip(*map(encode, outputs, known), strict=True)
        return list(classes), np.column_stack(codes)

    def _fit_indicators(self, data: TrainingData, classes: list[NDArray[Any]]) -> dict[str, Any]:
        """Return the fitted attributes, given a y with one column for each class."""
        grower = ClassGrower(data, self._tree_params(), len(classes), self._rebalances())
        if self.calibrate != "auto" and self.calibrate:
            check_out_of_bag(grower.plan.settings["honest"], grower.plan.sampling)
        named, n_kept = one_or_list(classes), len(self) if self._is_warm() else 0
        fitted = self._grow_forest(grower, len(classes), classes_=named, n_outputs_=data.y.shape[1])
        trees = fitted["estimators_"]
        return fitted | {
            "classes_": named,
            "n_classes_": one_or_list([len(own) for own in classes]),
            "calibration_": self._calibrate(trees, n_kept, data, list_blocks(classes)),
        }

    def _calibrate(
        self, trees: list[ASBFTreeRegressor], n_kept: int, data: TrainingData, blocks: list[slice]
    ) -> list[Calibration] | None:
        """Fit the calibration. The first ``n_kept`` trees may have been grown on other data."""
        grown = grown_trees(trees)
        wanted = self.degree == "auto" if self.calibrate == "auto" else self.calibrate
        if not (wanted and can_hold_out(grown[-1])):
            return None
        n_used = max(_CALIBRATION_TREES, min(len(trees) // 3, _CALIBRATION_ROWS // len(data.y)))
        rebalance = self._rebalances()

        def fit_by(used: list[GrownTree]) -> list[Calibration]:
            sets = [used[first::2] for first in range(min(2, len(used)))]
            halves = [hold_out_scores(own, data, rebalance, self.n_jobs) for own in sets]
            left = len(used) / 2 / len(trees)  # About half of the trees can leave a row out.
            return [
                fit_calibration([half[:, at] for half in halves], data.y[:, at], data.weights, left)
                for at in blocks
            ]

        if n_kept:
            with suppress(ValueError):
                return fit_by(grown[:n_used])
        return fit_by(grown[n_kept:][:n_used]) if n_kept < len(trees) else self.calibration_

    def _score_out_of_bag(
        self,
        trees: list[ASBFTreeRegressor],
        data: TrainingData,
        matrix: Matrix,
        classes: list[NDArray[Any]],
        calibration: list[Calibration] | None,
    ) -> dict[str, Any]:
        grown, blocks = grown_trees(trees), list_blocks(classes)
        scores = hold_out_scores(grown, data, self._rebalances(), self.n_jobs)
        scored, score = ~np.isnan(scores[:, 0]), np.nan
        warn_of_gaps(scores, "probabilities", stacklevel=3)
        if scored.any():
            truth = _choose([data.y[scored, block] for block in blocks], classes)
            choices = _choose(_by_output(scores[scored], blocks, calibration), classes)
            score = (self.oob_score if callable(self.oob_score) else _accuracy)(truth, choices)
        every_row = restore_rows(scores, grown, data, matrix, self.n_jobs)
        table = np.zeros((len(every_row), max(map(len, classes)), len(classes)))
        for output, own in enumerate(_by_output(every_row, blocks, calibration)):
            table[:, : own.shape[1], output] = own
        return {
            "oob_score_": float(score),
            "oob_decision_function_": table if len(classes) > 1 else table[:, :, 0],
        }


def _by_output(
    scores: FloatArray, blocks: list[slice], calibration: list[Calibration] | None
) -> list[FloatArray]:
    return [
        to_probabilities(scores[:, block], calibration[output] if calibration else None)
        for output, block in enumerate(blocks)
    ]


def _choose(probabilities: list[FloatArray], classes: list[NDArray[Any]]) -> NDArray[Any]:
    labels = [own[p.argmax(axis=1)] for p, own in zip(probabilities, classes, strict=True)]
    if len({own.dtype.kind for own in classes}) > 1:
        labels = [column.astype(object) for column in labels]
    return labels[0] if len(labels) == 1 else np.column_stack(labels)


def _accuracy(truth: NDArray[Any], choices: NDArray[Any]) -> float:
    """Return the share of rows that are right in every output."""
    return float((truth == choices).reshape(len(truth), -1).all(axis=1).mean())
