"""The record that prediction, held-out values, SHAP values, ONNX graphs and saving all read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .._input.schema import Schema
from .._prediction.average import average_with
from .._tree import Predictor, Tree
from .grown_tree import GrownTree
from .last_steps import LastStep, Logistic, Probabilities


@dataclass(frozen=True, eq=False)
class TreeGroup:
    """Trees whose mean, passed through any ``link``, counts ``weight`` times in a model."""

    grown: tuple[GrownTree, ...]
    weight: float = 1.0
    link: Logistic | None = None  # only in the causal estimators' own models, which stay private

    @cached_property
    def trees(self) -> list[Tree]:
        return [each.tree for each in self.grown]

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor([each.core for each in self.grown] if self._mirrored else self.trees)

    @cached_property
    def _mirrored(self) -> bool:
        return all(each.mirrored for each in self.grown)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return TreeGroup, (self.grown, self.weight, self.link)

    def predict(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the group's part of the sum, as (rows, outputs)."""
        mean = average_with(self._predictor, len(self.grown), X, n_jobs)
        mean = np.hstack([1 - mean, mean]) if self._mirrored else mean
        mean = mean if self.link is None else self.link.apply(mean)
        return mean if self.weight == 1 else self.weight * mean


@dataclass(frozen=True, eq=False)
class Model:
    """The output is ``last_step(sum of the groups)``, on X as the ``schema`` reads it."""

    schema: Schema
    groups: tuple[TreeGroup, ...]
    last_step: LastStep | None = None

    @classmethod
    def mean_of(
        cls, schema: Schema, trees: Iterable[GrownTree], last_step: LastStep | None = None
    ) -> Model:
        """Return the model of one forest."""
        return cls(schema, (TreeGroup(tuple(trees)),), last_step)

    @property
    def grown(self) -> list[GrownTree]:
        return [each for group in self.groups for each in group.grown]

    @property
    def trees(self) -> list[Tree]:
        return [tree for group in self.groups for tree in group.trees]

    @property
    def weights(self) -> FloatArray:
        """Each tree's factor in the sum."""
        return np.array([own.weight / len(own.grown) for own in self.groups for _ in own.grown])

    @property
    def n_outputs(self) -> int:
        """Of the trees. A classifier's have one for each class."""
        return self.groups[0].grown[0].n_outputs

    @property
    def classes(self) -> list[NDArray[Any]] | None:
        """A classifier's labels, for each column of y."""
        return self.last_step.classes if isinstance(self.last_step, Probabilities) else None

    @property
    def blocks(self) -> list[slice]:
        """Which of the trees' outputs make each array that the estimator returns."""
        return self.last_step.blocks if isinstance(self.last_step, Probabilities) else [slice(None)]

    @property
    def is_scalar(self) -> bool:
        """Whether the estimator's output lacks an axis of outputs."""
        return self.classes is None and self.n_outputs == 1

    @property
    def is_plain_sum(self) -> bool:
        """Whether the last step changes nothing. The shares in constant leaves sum to 1 already."""
        if isinstance(self.last_step, Probabilities) and self.last_step.calibration is None:
            return not any(each.core.degree for each in self.grown)
        return self.last_step is None

    def add_trees(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the sum that the last step is given, as (rows, outputs)."""
        if len(self.groups) == 1:
            return self.groups[0].predict(X, n_jobs)
        with np.errstate(over="ignore"):
            return np.nan_to_num(sum(group.predict(X, n_jobs) for group in self.groups))

    def predict(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the output for rows that the schema has read, as (rows, outputs)."""
        sums = self.add_trees(X, n_jobs)
        return sums if self.last_step is None else self.last_step.apply(sums)
