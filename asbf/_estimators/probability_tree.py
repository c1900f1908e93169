"""A member of the classifier's forest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Tags

from .._growth.class_grower import CLASS_CRITERIA, CLASS_FRACTION, ClassGrower
from .._growth.idle import warn_of_idle_settings
from .._growth.kind import TreeKind
from .._input.arrays import check_targets
from .._input.labels import encode, read_labels
from .._input.parameters import check_parameters
from .._input.schema import Schema
from .._input.training_data import assemble, read_features
from .._model.last_steps import Probabilities
from .._tree import Tree
from .base import Fit
from .single_tree import ASBFTreeRegressor
from .sklearn_plotting import ClassView, called_by_exporter


class ASBFProbabilityTree(ASBFTreeRegressor):
    """A tree of an `ASBFClassifier`: a regression tree with one output for each class.

    `predict` gives those outputs, which are the classes' scores and may stray a little beyond 0 and
    1. ``tree_.value`` has the shape (nodes, classes, 1). scikit-learn's exporters draw it as a
    classification tree.

    Attributes
    ----------
    classes_ : ndarray, or a list of one for each column of the forest's y
        The labels that the outputs stand for.
    """

    @property
    def classes_(self) -> Any:
        """The labels that the outputs stand for."""
        return self._require_fit().classes

    @classes_.setter
    def classes_(self, classes: Any) -> None:
        self._fit = replace(self._require_fit(), classes=classes)

    @property
    def tree_(self) -> Tree:
        """The nodes."""
        tree: Any = self._grown().tree
        if called_by_exporter(1) and self._drawn_as_classifier():
            tree = ClassView(tree)
        return cast("Tree", tree)

    @tree_.setter
    def tree_(self, tree: Tree) -> None:
        self._replace_tree(tree)

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> ASBFProbabilityTree:
        """Grow the tree on a vector of labels, or on a 0/1 column for each class."""
        check_class_parameters(self.get_params(deep=False))
        owner, kind = type(self).__name__, TreeKind.of(self)
        matrix, schema = read_features(X, None, owner, self.categorical_features, sample_weight)
        if np.ndim(y) == 1:
            classes, codes = encode(read_labels(y, matrix.shape[0], owner)[0], None)
            indicators = np.eye(len(classes))[codes]
        else:
            indicators = check_targets(y, matrix.shape[0], owner)
            classes = np.arange(indicators.shape[1])
        sums = indicators.sum(axis=1)
        if not (np.isin(indicators, (0, 1)).all() and (sums == sums[0]).all() and sums[0]):
            raise ValueError(
                f"{owner} takes a 2-D y only as one 0/1 column for each class. For several "
                "outputs of labels, use ASBFClassifier(1)."
            )
        data = assemble(matrix, indicators, sample_weight, schema, groups)
        self._grow_alone(ClassGrower(data, [kind], int(sums[0]), False), classes)
        warn_of_idle_settings(kind, self.degree_, CLASS_FRACTION)
        return self

    def predict_proba(self, X: Any) -> Any:
        """Return the scores, scaled to sum to 1. The forest's calibration is not applied."""
        fit = self._require_fit()
        scores = fit.model.predict(self._read(fit.model, X), 1)
        return one_or_list(Probabilities(each_output(fit.classes)).by_output(scores))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if called_by_exporter(4) and self._drawn_as_classifier():
            tags.estimator_type = "classifier"
        return tags

    def _drawn_as_classifier(self) -> bool:
        return hasattr(self, "_fit") and isinstance(self._fit.classes, np.ndarray)

    def _dump_fit(self, fit: Fit) -> dict[str, Any]:
        return super()._dump_fit(fit) | {"classes_": fit.classes}

    def _load_fit(self, state: dict[str, Any], schema: Schema | None) -> Fit | None:
        fit = super()._load_fit(state, schema)
        return fit and replace(fit, classes=state.pop("classes_", None))


def check_class_parameters(params: dict[str, Any]) -> None:
    """Do as `check_parameters`, with the classifier's criteria."""
    check_parameters({name: value for name, value in params.items() if name != "criterion"})
    if not (isinstance(criterion := params["criterion"], str) and criterion in CLASS_CRITERIA):
        raise ValueError(
            f"The 'criterion' parameter must be one of {list(CLASS_CRITERIA)}. Got {criterion!r}."
        )


def each_output(classes: Any) -> list[NDArray[Any]]:
    """Return ``classes_`` as a list, even for one output."""
    return classes if isinstance(classes, list) else [classes]


def one_or_list(by_output: list[Any]) -> Any:
    """Drop the list if there is only one output, as scikit-learn's classifiers do."""
    return by_output[0] if len(by_output) == 1 else by_output
