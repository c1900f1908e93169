"""Lets ``sklearn.tree``'s exporters draw our trees, and tells the user what they leave out.

``export_text`` and ``plot_tree`` insist on a ``DecisionTreeRegressor``. A subclass would satisfy
them, even a virtual one, but ``partial_dependence`` and other libraries would then take every leaf
for a constant. So a tree passes for one in scikit-learn's check of arguments, and nowhere else.
In the same way, only the exporters see a classifier's tree as a ``DecisionTreeClassifier``.
Should that check move, the exporters refuse our trees with an error, and no result is wrong.
"""

from __future__ import annotations

import inspect
import warnings
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from .._tree import Tree
from .base import TableEstimator


class Exportable(TableEstimator):
    """A model with a ``tree_`` that the exporters can read."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # type: ignore[override]
        # isinstance consults this after the real type, by way of the abc module.
        callers = _callers(2)
        if callers == ["abc", "sklearn.tree"] and self._drawn_as_classifier():
            return DecisionTreeClassifier
        return DecisionTreeRegressor if callers == ["abc", "sklearn.utils"] else type(self)

    def _drawn_as_classifier(self) -> bool:
        return False

    def __sklearn_is_fitted__(self) -> bool:
        # Each exporter asks this once, through check_is_fitted.
        fitted = super().__sklearn_is_fitted__()
        if not fitted or "sklearn.tree" not in (callers := _callers(8)):
            return fitted
        if self._model().trees[0].nodes.labels is not None:
            raise ValueError(
                "This tree has cuts on sets of labels, which scikit-learn's exporters would show "
                "as wrong thresholds. Use the tree's own to_text() or to_graphviz(), or read such "
                "a cut with left_labels(node)."
            )
        if self.degree_:
            depth = callers.index("sklearn.tree")
            while depth < len(callers) and callers[depth].startswith("sklearn."):
                depth += 1
            warnings.warn(
                f"This tree's leaves are polynomials of degree {self.degree_}, and the export "
                "shows only the mean of each. Use the tree's own to_text() or to_graphviz(), or "
                "read a leaf with leaf_polynomial(node).",
                stacklevel=depth + 2,
            )
        return fitted


class ClassView:
    """A tree with one output for each class, in the shapes of a classification tree."""

    n_outputs = 1

    def __init__(self, tree: Tree) -> None:
        self._tree, self.value = tree, tree.nodes.value[:, None, :]
        self.n_classes, self.max_n_classes = np.array([tree.n_outputs]), tree.n_outputs

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tree, name)


def called_by_exporter(depth: int) -> bool:
    """Whether an exporter is among this many frames above the calling function."""
    return "sklearn.tree" in _callers(depth + 1)[1:]


def _callers(n: int) -> list[str]:
    """Name the packages of the n frames above the calling function, nearest first."""
    frame, names = inspect.currentframe(), list[str]()
    while frame is not None and len(names) < n + 2:
        names.append(str(frame.f_globals.get("__package__") or frame.f_globals.get("__name__")))
        frame = frame.f_back
    return names[2:]
