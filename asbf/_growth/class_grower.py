"""Trees with one output for each class, and the defaults that suit them."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._common.limits import MAX_ROWS
from .._common.runtime import Watch
from .._input.training_data import TrainingData
from .._sampling.sample import Sample
from .._tree import Tree
from .grower import Grower, Parts
from .plan import Plan, auto_leaf_size, make_plan

CLASS_FRACTION = 0.5  # the default honest_fraction: a label tells a cut less than a number does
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
    """Grows on indicators of the classes. Of two classes only the second is read, and mirrored.

    ``criterion`` in ``params`` is the classifier's. With ``rebalance``, each tree weighs the
    classes in its own sample as they are weighed in all rows.
    """

    def __init__(
        self, data: TrainingData, params: Mapping[str, Any], n_outputs: int, rebalance: bool
    ) -> None:
        self.indicators, self.n_outputs = data, n_outputs
        n_columns = data.y.shape[1]
        self.mirrored = n_columns == 2 and n_outputs == 1
        if np.any(params["monotonic_cst"]) and not self.mirrored:
            raise ValueError(
                "Monotonicity constraints are not supported with "
                + ("multiple outputs" if n_outputs > 1 else "multiclass classification")
                + ": monotonic_cst needs one output with two classes."
            )
        if self.mirrored:
            data = second_class(data)
        # The engine averages an impurity over the indicators that it sees.
        self.impurity_factor = n_columns / n_outputs
        if params["criterion"] == "squared_error":
            self.impurity_factor = 1
        elif self.mirrored and params["criterion"] != "gini":
            self.impurity_factor = 1
        own = {"criterion": CLASS_CRITERIA[params["criterion"]]}
        limits = {
            name: params[name] / self.impurity_factor
            for name in ("ccp_alpha", "min_impurity_decrease")
        }
        super().__init__(data, _plan({**params, **own, **limits}, data, n_columns))
        self.rebalance = rebalance and self.plan.sampling.leaves_rows_out

    def finish(self, parts: Parts) -> Tree:
        nodes, credit, polynomials = parts
        nodes = nodes._replace(impurity=nodes.impurity * self.impurity_factor)
        tree = super().finish((nodes, credit, polynomials))
        return _mirror(tree) if self.mirrored else tree

    def _make_builder(self, watch: Watch) -> Any:
        return _Rebalancer(self, watch) if self.rebalance else super()._make_builder(watch)


class _Rebalancer:
    """A builder whose rows are weighed anew for each tree."""

    def __init__(self, grower: ClassGrower, watch: Watch) -> None:
        self.grower, self.watch = copy.copy(grower), watch

    def build(self, seed: int) -> Parts:
        grower, plan = self.grower, self.grower.plan
        sample = Sample(plan.sampling, seed, None, plan.settings["honest"])
        grower.data = replace(grower.data, weights=rebalanced(grower.indicators, sample).weights)
        return Grower._make_builder(grower, self.watch).build(seed)


def rebalanced(data: TrainingData, sample: Sample) -> TrainingData:
    """Return weights under which each class has the same total in a sample as in all rows."""
    weights = np.ones(len(data.y)) if data.weights is None else data.weights
    drawn = (weights * sample.draws()[0]) @ data.y
    factors = np.divide(weights @ data.y, drawn, out=np.ones_like(drawn), where=drawn > 0)
    return replace(data, weights=weights * np.where(data.y > 0, factors, 1).prod(axis=1))


def second_class(data: TrainingData) -> TrainingData:
    """Return the data with only the second of its two indicators."""
    return replace(data, y=data.y[:, 1:].copy())


def unmirror(tree: Tree) -> Tree:
    """Return a tree of two classes as it was grown, with only the second's output."""
    nodes, leaves = tree.nodes._replace(value=tree.nodes.value[:, 1:].copy()), tree.polynomials
    if leaves is not None:
        leaves = leaves._replace(
            scale=leaves.scale[1:].copy(),
            coefficients=leaves.coefficients[:, 1:].copy(),
            bounds=None if leaves.bounds is None else leaves.bounds[:, 1:].copy(),
        )
    low, high = tree.low[1:].copy(), tree.high[1:].copy()
    return Tree(tree.n_features, nodes, tree.credit, low, high, tree.weight_unit, leaves)


def _mirror(tree: Tree) -> Tree:
    """Put 1 minus a tree's only output in front of it."""
    nodes, leaves = tree.nodes, tree.polynomials
    nodes = nodes._replace(value=np.hstack([1 - nodes.value, nodes.value]))
    if leaves is not None:
        one, bounds = 1 / leaves.scale[0], leaves.bounds
        coefficients = np.hstack([-leaves.coefficients, leaves.coefficients])
        coefficients[:, 0, 0] += one
        leaves = leaves._replace(
            scale=leaves.scale.repeat(2),
            coefficients=coefficients,
            bounds=None if bounds is None else np.hstack([one - bounds[..., ::-1], bounds]),
        )
    low, high = np.r_[1 - tree.high, tree.low], np.r_[1 - tree.low, tree.high]
    return Tree(tree.n_features, nodes, tree.credit, low, high, tree.weight_unit, leaves)


def _plan(params: dict[str, Any], data: TrainingData, n_classes: int) -> Plan:
    n_rows, n_features = data.X.shape
    if params["max_features"] == "auto":
        params["max_features"] = math.ceil(max(math.sqrt(n_features), min(0.7 * n_features, 5)))
    wide = params["degree"] == "auto" and n_features > _WIDE and sparse.issparse(data.X_by_density)
    if wide and data.X_by_density.size < _NONZEROS_PER_CLASS * n_classes * n_rows:
        # No few columns cover such rows. It takes a cut for each rare one, and so small leaves.
        params["degree"] = 0 if params["ridge"] == "auto" else "auto"
    elif wide:
        data = _commonest_columns(data, _CANDIDATES * max(n_classes - 1, 1))
    # A leaf holds a slope for each input and class, so with many of both it must serve more rows.
    max_inputs, rows_per_input = MAX_ROWS, max((n_classes - 2) / (n_classes + 1), 0.25)
    if wide and n_classes == 2:
        # Each input is found by a pass over all nonzeros, and is zero in most rows of a leaf.
        max_inputs, rows_per_input = _SPARSE_INPUTS, 1
    rule = partial(_leaf_size, rows_per_input)
    return make_plan(params, data, scale_outputs=False, max_inputs=max_inputs, leaf_size_rule=rule)


def _leaf_size(
    rows_per_input: float, degree: int, criterion: str, n_rows: int, n_inputs: int
) -> int:
    if not degree:
        return 1
    usual = auto_leaf_size(degree, criterion, n_rows, n_inputs)
    by_slopes = min(int(rows_per_input * n_inputs), n_rows // 30)
    return max(5, usual, by_slopes, round(math.sqrt(n_rows) / 10))


def _commonest_columns(data: TrainingData, n_kept: int) -> TrainingData:
    """Return the data with zeros in all columns but those that have the most nonzeros."""
    X = sparse.csr_array(data.X_by_density, copy=True)
    kept = np.argsort(-np.bincount(X.indices, minlength=X.shape[1]), kind="stable")[:n_kept]
    X.data[~np.isin(X.indices, kept)] = 0
    X.eliminate_zeros()
    return replace(data, X=X)
