"""A member of the classifier's forest."""

from __future__ import annotations

import itertools
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Tags

from .._growth.class_grower import CLASS_CRITERIA, CLASS_FRACTION, ClassGrower
from .._growth.idle import warn_of_idle_settings
from .._input.arrays import check_targets
from .._input.labels import encode, read_labels
from .._input.parameters import check_parameters
from .._input.training_data import assemble, read_features
from .._tree import Tree
from .calibration import to_probabilities
from .single_tree import ASBFTreeRegressor, choose_seed, fitted_tree
from .sklearn_plotting import ClassView, called_by_exporter


class ASBFProbabilityTree(ASBFTreeRegressor):
    """A tree of an `ASBFClassifier`: a regression tree with one output for each class.

    `predict` gives those outputs, which are the classes' scores, and ``tree_.value`` has the
    shape (nodes, classes, 1). scikit-learn's exporters draw it as a classification tree.

    Attributes
    ----------
    classes_ : ndarray, or a list of one for each column of the forest's y
        The labels that the outputs stand for.
    """

    classes_: Any

    @property
    def tree_(self) -> Tree:
        """The nodes."""
        if "tree_" not in vars(self):
            raise AttributeError("This tree is not fitted, so it has no tree_.")
        tree: Any = vars(self)["tree_"]
        if called_by_exporter(1) and self._has_one_output():
            tree = ClassView(tree)
        return cast("Tree", tree)

    @tree_.setter
    def tree_(self, tree: Tree) -> None:
        self.__dict__["tree_"] = tree

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> ASBFProbabilityTree:
        """Grow the tree on a vector of labels, or on a 0/1 column for each class."""
        params, owner = self.get_params(deep=False), type(self).__name__
        check_class_parameters(params)
        matrix, schema = read_features(X, None, owner, self.categorical_features)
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
        grower = ClassGrower(data, params, int(sums[0]), False)
        seed = choose_seed(self.random_state)
        fitted = fitted_tree(grower, seed, grower.grow([seed])[0])
        self._adopt(fitted | {"n_outputs_": len(classes), "classes_": classes, "_in_forest": False})
        warn_of_idle_settings(params, self.degree_, CLASS_FRACTION)
        return self

    def predict_proba(self, X: Any) -> Any:
        """Return the scores, scaled to sum to 1. The forest's calibration is not applied."""
        scores = self.predict(X).reshape(-1, self.n_outputs_)
        blocks = list_blocks(each_output(self.classes_))
        return one_or_list([to_probabilities(scores[:, block]) for block in blocks])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if called_by_exporter(4) and self._has_one_output():
            tags.estimator_type = "classifier"
        return tags

    def _has_one_output(self) -> bool:
        return isinstance(vars(self).get("classes_"), np.ndarray)

    def _drawn_as_classifier(self) -> bool:
        return self._has_one_output()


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


def list_blocks(classes: list[NDArray[Any]]) -> list[slice]:
    """Return which of a tree's outputs belong to each column of y."""
    ends = itertools.accumulate(map(len, classes), initial=0)
    return [slice(*pair) for pair in itertools.pairwise(ends)]
