"""What y is: the trees' targets, the defaults that suit them, and the forest's last step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .._common.aliases import FloatArray, Matrix
from .._common.rules import Rules
from .._growth.kind import TreeKind
from .._growth.plan import Defaults, Plan, make_plan
from .._inference.out_of_bag import HeldOut
from .._input.schema import Schema
from .._input.training_data import TrainingData, assemble
from .._model.grown_tree import GrownTree
from .._model.last_steps import LastStep
from .._model.outputs import Outputs
from .._sampling.sample import Sample


class Task:
    """y holds numbers. Another task overrides what differs."""

    def assemble(
        self, X: Matrix, y: Any, sample_weight: Any, schema: Schema, groups: Any = None
    ) -> TrainingData:
        """Return the training data for a checked y, of shape (rows, outputs)."""
        return assemble(X, y, sample_weight, schema, groups)

    def count_outputs(self, data: TrainingData) -> int:
        """Return the number of columns in the user's y."""
        return int(data.y.shape[1])

    def outputs(self, kind: TreeKind) -> Outputs:
        """Return how a tree's outputs stand for the data's."""
        return Outputs()

    def plan(self, kind: TreeKind, data: TrainingData, rules: Rules) -> Plan:
        """Resolve a kind of tree, on data that have only the trees' outputs."""
        return make_plan(kind, data, rules, Defaults())

    def reweigh(self, data: TrainingData) -> Callable[[Sample], FloatArray] | None:
        """Return what gives each tree's sample weights of its own, if any does."""
        return None

    def strata(self, data: TrainingData) -> FloatArray | None:
        """Return indicators of the parts of the table that may be oversampled by themselves."""
        return None

    def count_judges(self, data: TrainingData, n_trees: int) -> int:
        """Return how many of a forest's first trees its last step is fitted to."""
        return 0

    def last_step(
        self, judges: Sequence[GrownTree], held_out: HeldOut, n_trees: int, n_jobs: int | None
    ) -> LastStep | None:
        """Return the step of a forest of ``n_trees``, or None if the trees' ranges give it."""
        return None
