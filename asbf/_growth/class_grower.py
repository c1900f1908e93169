"""Trees with one output for each class, and the defaults that suit them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._common.rules import Rules
from .._common.runtime import Watch
from .._input.constraints import has_constraints
from .._input.training_data import TrainingData
from .._losses.loss import Loss
from .._sampling.sample import Sample, rebalanced
from .grower import Grower, TreeArrays
from .kind import TreeKind
from .plan import Plan, auto_leaf_size, make_plan

CLASS_FRACTION = 0.5  # the default honest_fraction of earlier releases
# On a sparse X of more columns than the first, the inputs come from this many columns for each
# class but one, and a tree of two classes keeps at most the third.
_WIDE, _CANDIDATES, _SPARSE_INPUTS = 1000, 512, 40
_NONZEROS_PER_CLASS = 10  # in a row of such an X, on average. With fewer, leaves are constant.
# The engine's criterion for each of the classifier's.
CLASS_CRITERIA = {
    "gini": "squared_error",
    "entropy": "entropy",
    "log_loss": "entropy",
    "squared_error": "squared_error",
}


class ClassGrower(Grower):
    """Grows on indicators of the classes. Of two classes only the second is read.

    The kinds have the classifier's criteria. With ``rebalance``, each tree weighs the classes in
    its own sample as they are weighed in all rows.
    """

    def __init__(
        self, data: TrainingData, kinds: Sequence[TreeKind], n_outputs: int, rebalance: bool
    ) -> None:
        self.indicators, criterion = data, kinds[0].criterion
        self.mirrored = data.y.shape[1] == 2 and n_outputs == 1
        if has_constraints(kinds[0].monotonic_cst) and not self.mirrored:
            raise ValueError(
                "Monotonicity constraints are not supported with "
                + ("multiple outputs" if n_outputs > 1 else "multiclass classification")
                + ": monotonic_cst needs one output with two classes."
            )
        # The engine averages an impurity over the indicators that it sees.
        self.impurity_factor = data.y.shape[1] / n_outputs
        if criterion == "squared_error" or (self.mirrored and criterion != "gini"):
            self.impurity_factor = 1
        super().__init__(second_class(data) if self.mirrored else data, kinds)
        self.rebalance = rebalance and self.plans[0].sampling.leaves_rows_out

    def _make_plan(self, kind: TreeKind) -> Plan:
        own = replace(
            kind,
            criterion=CLASS_CRITERIA[kind.criterion],
            ccp_alpha=kind.ccp_alpha / self.impurity_factor,
            min_impurity_decrease=kind.min_impurity_decrease / self.impurity_factor,
        )
        return replace(_plan(own, self.data, self.indicators.y.shape[1]), kind=kind)

    def _make_builder(self, kind: int, watch: Watch) -> Any:
        if self.rebalance:
            return _Rebalancer(self, kind, watch)
        return super()._make_builder(kind, watch)


class _Rebalancer:
    """A builder whose rows are weighed anew for each tree."""

    def __init__(self, grower: ClassGrower, kind: int, watch: Watch) -> None:
        self.grower, self.kind, self.watch = copy.copy(grower), kind, watch

    def build(self, seed: int) -> TreeArrays:
        grower, plan = self.grower, self.grower.plans[self.kind]
        sample = Sample(plan.sampling, seed, None, plan.settings["honest"])
        grower.data = replace(grower.data, weights=rebalanced(grower.indicators, sample).weights)
        return Grower._make_builder(grower, self.kind, self.watch).build(seed)


def second_class(data: TrainingData) -> TrainingData:
    """Return the data with only the second of its two indicators."""
    return replace(data, y=data.y[:, 1:].copy())


def _plan(kind: TreeKind, data: TrainingData, n_classes: int) -> Plan:
    n_rows, n_features = data.X.shape
    if kind.max_features == "auto":
        size = max(math.sqrt(n_features), min(0.7 * n_features, 5))
        kind = replace(kind, max_features=math.ceil(size))
    wide = kind.degree in ("auto", 1) and n_features > _WIDE and sparse.issparse(data.X_by_density)
    if wide and data.X_by_density.size < _NONZEROS_PER_CLASS * n_classes * n_rows:
        # No few columns cover such rows. It takes a cut for each rare one, and so small leaves.
        kind = replace(kind, degree=0) if kind.degree == kind.ridge == "auto" else kind
    elif wide:
        data = _commonest_columns(data, _CANDIDATES * max(n_classes - 1, 1))
    # A leaf holds a slope for each input and class, so with many of both it must serve more rows.
    rows_per_input = max((n_classes - 2) / (n_classes + 1), 0.25)
    if wide and n_classes == 2:
        # Each input is found by a pass over all nonzeros, and is zero in most rows of a leaf.
        kind, rows_per_input = replace(kind, max_inputs=_SPARSE_INPUTS), 1
    rule = partial(_leaf_size, rows_per_input)
    return make_plan(kind, data, of_classes=True, leaf_size_rule=rule)


def _leaf_size(
    rows_per_input: float, rules: Rules, degree: int, loss: Loss, n_rows: int, n_inputs: int
) -> int:
    if not degree:
        return 1
    usual = auto_leaf_size(rules, degree, loss, n_rows, n_inputs)
    by_slopes = min(int(rows_per_input * n_inputs), n_rows // 30)
    return max(5, usual, by_slopes, round(math.sqrt(n_rows) / 10))


def _commonest_columns(data: TrainingData, n_kept: int) -> TrainingData:
    """Return the data with zeros in all columns but those that have the most nonzeros."""
    X = sparse.csr_array(data.X_by_density, copy=True)
    kept = np.argsort(-np.bincount(X.indices, minlength=X.shape[1]), kind="stable")[:n_kept]
    X.data[~np.isin(X.indices, kept)] = 0
    X.eliminate_zeros()
    return replace(data, X=X)
