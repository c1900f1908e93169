"""The probability forest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, MultiOutputMixin
from sklearn.utils import Tags

from .._common.aliases import FloatArray, Matrix
from .._common.portable import logs
from .._common.rules import CALIBRATION_ROWS, CALIBRATION_TREES
from .._growth.class_grower import CLASS_FRACTION, ClassGrower
from .._growth.idle import warn_of_idle_settings
from .._inference.out_of_bag import (
    HeldOut,
    can_hold_out,
    check_out_of_bag,
    restore_rows,
    warn_of_gaps,
)
from .._input.labels import encode, read_labels, weigh_rows
from .._input.repeats import warn_of_near_copies
from .._input.schema import Schema
from .._input.training_data import TrainingData, assemble
from .._model.grown_tree import GrownTree
from .._model.last_steps import Calibration, Probabilities
from .._model.model import Model
from .._saving.format import checking, require
from .base import Fit, Report
from .calibration import check_calibration, fit_calibration
from .ensemble import join
from .forest import BaseForest
from .probability_tree import ASBFProbabilityTree, check_class_parameters, each_output, one_or_list


class ASBFClassifier(ClassifierMixin, MultiOutputMixin, BaseForest):
    """An honest probability forest, with the interface of ``RandomForestClassifier``.

    Each tree is `ASBFRegressor`'s, fitted to an indicator of each class. The trees' mean is
    clipped to [0, 1], rescaled to sum to 1 and then calibrated.

    The parameters that are not listed below mean what they do in `ASBFRegressor`, and have the
    same defaults.

    Parameters
    ----------
    n_estimators : int, default=100
        Number of trees.
    honest_fraction : float in (0, 1] or "auto", default="auto"
        The share of a tree's rows that fill its leaves. The others choose its cuts. "auto" is 0.67
        or 0.75 by the kind of tree, and 0.5 for constant leaves.
    criterion : {"gini", "entropy", "log_loss", "squared_error"}, default="gini"
        What cuts minimise, and the unit of ``ccp_alpha`` and ``min_impurity_decrease``. "entropy"
        and "log_loss" are the same. "squared_error" is the Gini impurity over the number of
        classes.
    min_samples_leaf : int, float or "auto", default="auto"
        The fewest estimation rows in a leaf. "auto" is 1 for constant leaves. For polynomial ones
        it grows with the numbers of rows, inputs and classes, and is 1 around a very small class.
    max_features : int, float, {"auto", "sqrt", "log2"} or None, default="auto"
        The number of candidate features in a node. "auto" is the square root of their number, but
        no less than 5 or 70% of them, whichever is smaller.
    class_weight : dict, list of dicts, {"balanced", "balanced_subsample"} or None, default=None
        A factor on the weight of each class's rows; a class that the dict leaves out has 1. Several
        outputs take one dict each, and their factors are multiplied. "balanced" gives each class
        the same total weight, counting `sample_weight`, and "balanced_subsample" does so within
        each tree's sample. The probabilities are then those of the reweighted population, so leave
        it at None for a propensity model.
    monotonic_cst : array-like of -1, 0 and 1, dict or None, default=None
        For each feature, whether the probability of the second class may only fall, is free, or
        may only rise. A dict gives these by column name. It needs one output and two classes.
    calibrate : bool or "auto", default="auto"
        Fit a power and a factor for each class to the out-of-bag scores, and pass the trees' mean
        through them. "auto" does so if the trees can leave rows out, unless ``degree=0``.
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
mix_, degree_, min_samples_leaf_, max_features_, n_features_in_, feature_names_in_, is_categorical_
        As in `ASBFRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from asbf import ASBFClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> ASBFClassifier(random_state=0).fit(X, y).predict(X[[0, 75, 140]])
    array([0, 1, 2])
    """

    _TREE, _USUAL_FRACTION = ASBFProbabilityTree, CLASS_FRACTION
    _ADDED_PARAMETERS: ClassVar[dict[str, Any]] = BaseForest._ADDED_PARAMETERS | {
        "criterion": "squared_error",
        "monotonic_cst": None,
        "calibrate": False,
    }
    n_classes_: Any

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        alpha: float | str = "auto",
        honest: bool | str = "auto",
        honest_fraction: float | str = "auto",
        degree: int | str = "auto",
        ridge: float | str = "auto",
        splitter: str = "auto",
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
        matrix, schema = self._start_fit(X, sample_weight)
        classes, codes = self._encode(read_labels(y, matrix.shape[0], type(self).__name__))
        weights = weigh_rows(self.class_weight, classes, codes, sample_weight)
        coded = assemble(matrix, codes.astype(np.float64), weights, schema, groups)
        grower, held_out = self._start_growth(coded, classes)
        data, n_kept = held_out.data, len(self) if self._is_warm() else 0
        members, report = self._grow_forest(grower, held_out, len(classes), one_or_list(classes))
        report["n_classes_"] = one_or_list([len(own) for own in classes])
        trees = [member._grown() for member in members]
        step = self._last_step(classes, trees, n_kept, held_out, len(trees))
        if data.groups is None and (step.calibration or self.oob_score):
            warn_of_near_copies(data.X, data.y, "the probabilities")
        if self.oob_score:
            report |= self._score_out_of_bag(trees, data, matrix, step)
        self._adopt(join(schema, members, step), report)
        warn_of_idle_settings(grower.plans[0].kind, self.degree_, self._USUAL_FRACTION)
        return self

    @property
    def classes_(self) -> Any:
        """The labels, sorted; with several outputs, a list of those of each."""
        return one_or_list(_step_of(self._require_fit()).classes)

    @classes_.setter
    def classes_(self, classes: Any) -> None:
        self._change_step(classes=each_output(classes))

    @property
    def calibration_(self) -> list[Calibration] | None:
        """For each output, the power and the factors."""
        return _step_of(self._require_fit()).calibration

    @calibration_.setter
    def calibration_(self, calibration: list[Calibration] | None) -> None:
        self._change_step(calibration=calibration)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable label for each row, of shape (rows,) or (rows, outputs)."""
        step, probabilities = self._probabilities(X)
        return step.labels(probabilities)

    def predict_proba(self, X: Any) -> Any:
        """Return the probabilities of `classes_`, of shape (rows, classes). Each row sums to 1.

        With several outputs, return a list of one such array for each.
        """
        return one_or_list(self._probabilities(X)[1])

    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithm of `predict_proba`, which is -inf where that is 0."""
        return one_or_list([logs(own) for own in self._probabilities(X)[1]])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def _dump_fit(self, fit: Fit) -> dict[str, Any]:
        step = _step_of(fit)
        own = {"classes_": one_or_list(step.classes), "calibration_": step.calibration}
        return super()._dump_fit(fit) | own

    def _load_fit(self, state: dict[str, Any], schema: Schema | None) -> Fit | None:
        if schema is not None and "calibration_" not in state:  # Format 1 counted the classes.
            state |= {"calibration_": None, "n_outputs_": 1}
        if (fit := super()._load_fit(state, schema)) is None:
            return None
        classes, calibration = each_output(state.pop("classes_", None)), state.pop("calibration_")
        sound = len(classes) == state["n_outputs_"] and all(np.ndim(own) == 1 for own in classes)
        widths = {each.n_outputs for each in fit.model.grown}
        sound = sound and (sum(map(len, classes)) in widths or not widths)
        require(sound, "classes_", "does not name each output")
        if calibration is not None:
            with checking("calibration_"):
                require(len(calibration) == len(classes), "calibration_", "is miscounted")
                for saved, own in zip(calibration, classes, strict=True):
                    check_calibration(saved, len(own))
        return replace(fit, model=replace(fit.model, last_step=Probabilities(classes, calibration)))

    def _change_step(self, **changes: Any) -> None:
        fit = self._require_fit()
        step = replace(_step_of(fit), **changes)
        self._fit = replace(fit, model=replace(fit.model, last_step=step))

    def _probabilities(self, X: Any) -> tuple[Probabilities, list[FloatArray]]:
        fit = self._require_fit()
        model, step = self._model(fit), _step_of(fit)
        return step, step.by_output(model.add_trees(self._read(model, X), self.n_jobs))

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

    def _start_growth(
        self, coded: TrainingData, classes: list[NDArray[Any]]
    ) -> tuple[ClassGrower, HeldOut]:
        columns = [coded.y[:, [at]] == np.arange(len(own)) for at, own in enumerate(classes)]
        data = replace(coded, y=np.hstack(columns).astype(np.float64))
        insists = self.calibrate != "auto" and self.calibrate
        data, kind, rows = self._prepare(data, bool(insists or self.oob_score), True)
        grower = ClassGrower(data, [kind], len(classes), self._rebalances())
        if insists:
            check_out_of_bag(grower.plans[0].settings["honest"], grower.plans[0].sampling)
        return grower, HeldOut(data, rows, self._rebalances())

    def _last_step(
        self,
        classes: list[NDArray[Any]],
        grown: list[GrownTree],
        n_kept: int,
        held_out: HeldOut,
        n_trees: int,
    ) -> Probabilities:
        """Return the step of a forest of ``n_trees``, given the first of them."""
        step = Probabilities(classes)
        calibration = self._calibrate(grown, n_kept, held_out, step.blocks, n_trees)
        return replace(step, calibration=calibration)

    def _calibrate(
        self,
        grown: list[GrownTree],
        n_kept: int,
        held_out: HeldOut,
        blocks: list[slice],
        n_trees: int,
    ) -> list[Calibration] | None:
        """Fit the calibration. The first ``n_kept`` trees may have been grown on other data."""
        if not (self.calibrate and can_hold_out(grown[-1])):
            return None
        if self.calibrate == "auto" and self.degree != "auto" and not grown[-1].core.degree:
            return None
        data, rows = held_out.data, held_out.rows
        n_used = max(CALIBRATION_TREES, min(len(grown) // 4, CALIBRATION_ROWS // len(data.y)))
        if data.groups is not None:  # Few trees leave a group out, and each only has to predict.
            n_used = len(grown)
        y, weights = data.y[rows], data.information(rows)

        def fit_by(used: list[GrownTree]) -> list[Calibration]:
            # Trees of one kind are about as large, so each half gets every kind.
            used = sorted(used, key=lambda each: each.core.n_leaves)
            sets = [used[first::2] for first in range(min(2, len(used)))]
            halves = held_out.means(sets, self.n_jobs) * data.scale
            left = len(used) / 2 / n_trees  # About half of the trees can leave a row out.
            return [fit_calibration([*halves[:, :, at]], y[:, at], weights, left) for at in blocks]

        if n_kept:
            with suppress(ValueError):
                return fit_by(grown[:n_used])
        return fit_by(grown[n_kept:][:n_used]) if n_kept < len(grown) else self.calibration_

    def _score_out_of_bag(
        self, grown: list[GrownTree], data: TrainingData, matrix: Matrix, step: Probabilities
    ) -> Report:
        scores = HeldOut(data, None, self._rebalances()).mean(grown, self.n_jobs) * data.scale
        scored, score = ~np.isnan(scores[:, 0]), np.nan
        warn_of_gaps(scores, "probabilities")
        if scored.any():
            truth = step.labels([data.y[scored, block] for block in step.blocks])
            choices = step.labels(step.by_output(scores[scored]))
            score = (self.oob_score if callable(self.oob_score) else _accuracy)(truth, choices)
        every_row = restore_rows(
            scores, Model.mean_of(data.schema, grown), data, matrix, self.n_jobs
        )
        table = np.zeros((len(every_row), max(map(len, step.classes)), len(step.classes)))
        for output, own in enumerate(step.by_output(every_row)):
            table[:, : own.shape[1], output] = own
        table = table if len(step.classes) > 1 else table[:, :, 0]
        return Report(oob_score_=float(score), oob_decision_function_=table)


def _step_of(fit: Fit) -> Probabilities:
    return cast("Probabilities", fit.model.last_step)


def _accuracy(truth: NDArray[Any], choices: NDArray[Any]) -> float:
    """Return the share of rows that are right in every output."""
    return float((truth == choices).reshape(len(truth), -1).all(axis=1).mean())
