"""Puts the engine's parts together for one fit, and turns seeds into trees."""

from __future__ import annotations

import sys
import threading
from collections.abc import Sequence
from typing import Any

from scipy import sparse

from .._common.nodes import Credit, Nodes
from .._common.runtime import Watch
from .._criteria.absolute_error import AbsoluteError
from .._criteria.criterion import Criterion, Poisson, SquaredError
from .._criteria.entropy import Entropy
from .._criteria.evidence import Evidence
from .._cuts.partitioner import Partitioner, SortingPartitioner
from .._cuts.presorted_partitioner import PresortedPartitioner
from .._cuts.ranks import DenseTable, SparseTable
from .._cuts.sparse_partitioner import SparsePartitioner
from .._input.training_data import TrainingData
from .._polynomial.record import Polynomials
from .._splitter import Splitter
from .._tree import Tree
from .builder import Builder
from .leaves import Leaves
from .plan import Plan
from .polynomial_parts import PolynomialParts

CRITERIA: dict[str, type[Criterion]] = {
    "squared_error": SquaredError,
    "absolute_error": AbsoluteError,
    "poisson": Poisson,
    "entropy": Entropy,
}

# Sorting one feature in a node costs about as much as keeping this many sorted.
_SORT_COST = 12


Table = DenseTable | SparseTable
Parts = tuple[Nodes, Credit, Polynomials | None]


class Grower:
    """One fit's data and plan. Threads share it, and processes get a copy.

    Growers on the same X may be given one dict of ``tables``, and then rank X only once.
    """

    def __init__(
        self, data: TrainingData, plan: Plan, tables: dict[str, Table] | None = None
    ) -> None:
        self.data, self.plan = data, plan
        X, design = data.X_by_density if plan.any_form else data.X, plan.design
        form = "presorted" if _SORT_COST * plan.settings["max_features"] >= X.shape[1] else "ranks"
        form, tables = "sparse" if sparse.issparse(X) else form, {} if tables is None else tables
        if form not in tables:
            tables[form] = (
                SparseTable(X) if form == "sparse" else DenseTable(X, form == "presorted")
            )
        self.table = tables[form]
        self.polynomials = None if design is None else PolynomialParts(X, data, plan, design)
        self.low, self.high = data.y.min(axis=0), data.y.max(axis=0)
        if design is not None and not plan.clip:
            self.low[:], self.high[:] = -sys.float_info.max, sys.float_info.max
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def grow(self, seeds: Sequence[int], stop: threading.Event | None = None) -> list[Parts]:
        """Return the parts of one tree for each seed. Raise ``Stopped`` once ``stop`` is set."""
        if getattr(self._local, "stop", self) is not stop:
            self._local.builder, self._local.stop = self._make_builder(Watch(stop)), stop
        return [self._local.builder.build(seed) for seed in seeds]

    def finish(self, parts: Parts) -> Tree:
        """Join a tree's own parts to those that all trees of this fit share."""
        data, (nodes, credit, polynomials) = self.data, parts
        if polynomials is not None and self.plan.design is not None:
            # Another process sends back copies of these.
            polynomials = polynomials._replace(design=self.plan.design, scale=data.scale)
        return Tree(
            data.X.shape[1], nodes, credit, self.low, self.high, data.weight_unit, polynomials
        )

    def _make_builder(self, watch: Watch) -> Builder:
        data, plan = self.data, self.plan
        criterion, evidence, leaves = self._make_parts(watch)
        partitioner, n_labels = self._make_partitioner(criterion), data.schema.n_categories
        splitter = Splitter(
            plan.settings, partitioner, criterion, evidence, n_labels, plan.monotonic, watch
        )
        return Builder(plan.sampling._asdict(), splitter, data.weights, data.groups, leaves)

    def _make_parts(self, watch: Watch) -> tuple[Criterion, Evidence, Leaves]:
        if self.polynomials is not None:
            return self.polynomials.make(watch)
        data, plan = self.data, self.plan
        criterion = CRITERIA[plan.criterion](plan.settings, data.scaled_y, data.scale)
        return criterion, Evidence(criterion, data.X.shape[1]), Leaves()

    def _make_partitioner(self, criterion: Criterion) -> Partitioner:
        settings, table = self.plan.settings, self.table
        if isinstance(table, SparseTable):
            spell_zeros = criterion.needs_every_row or settings["min_weight_fraction_leaf"] > 0
            return SparsePartitioner(table, settings["honest"], spell_zeros)
        kind = PresortedPartitioner if table.presorted else SortingPartitioner
        return kind(table, settings["honest"])
