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
from .._criteria.residual import PolynomialResidual
from .._cuts.partitioner import Partitioner, PresortedPartitioner, SortingPartitioner
from .._cuts.ranks import DenseTable, SparseTable
from .._cuts.sparse_partitioner import SparsePartitioner
from .._input.training_data import TrainingData
from .._polynomial.basis import Basis, standardise, tabulate
from .._polynomial.fitters import make_fitter
from .._polynomial.record import Polynomials
from .._splitter import Splitter
from .._tree import Tree
from .builder import Builder
from .leaves import Leaves
from .plan import Plan
from .polynomial_leaves import PolynomialLeaves

CRITERIA: dict[str, type[Criterion]] = {
    "squared_error": SquaredError,
    "absolute_error": AbsoluteError,
    "poisson": Poisson,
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
        self, data: TrainingData, plan: Plan, tables: dict[bool, Table] | None = None
    ) -> None:
        self.data, self.plan = data, plan
        X, tables = data.X, {} if tables is None else tables
        is_sparse = sparse.issparse(X)
        presorted = is_sparse or _SORT_COST * plan.settings["max_features"] >= X.shape[1]
        if presorted not in tables:
            tables[presorted] = SparseTable(X) if is_sparse else DenseTable(X, presorted)
        self.table = tables[presorted]
        self.y = data.scaled_y
        self.Z, self.screened = None, False
        if (design := plan.design) is not None:
            self.screened = plan.settings["n_inputs"] < len(design.columns)
            self.Z = standardise(design, X) if self.screened else tabulate(design, X, self.y)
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
        criterion, leaves = self._make_criterion_and_leaves(watch)
        plan, partitioner = self.plan, self._make_partitioner(criterion)
        splitter = Splitter(plan.settings, partitioner, criterion, plan.monotonic, watch)
        weights, groups = self.data.weights, self.data.groups
        return Builder(plan.sampling._asdict(), splitter, weights, groups, leaves)

    def _make_criterion_and_leaves(self, watch: Watch) -> tuple[Criterion, Leaves]:
        settings, design, scale = self.plan.settings, self.plan.design, self.data.scale
        if design is None or self.Z is None:
            return CRITERIA[self.plan.criterion](settings, self.y, scale), Leaves()
        degree, n_inputs = settings["degree"], settings["n_inputs"]
        basis = Basis(self.Z, self.y, degree, n_inputs, tabulated=not self.screened)
        fitter = make_fitter(basis, settings["split_ridge"], watch)
        criterion = PolynomialResidual(settings, self.y, scale, fitter)
        return criterion, PolynomialLeaves(criterion, design, scale, watch)

    def _make_partitioner(self, criterion: Criterion) -> Partitioner:
        settings, table = self.plan.settings, self.table
        if isinstance(table, SparseTable):
            spell_zeros = criterion.needs_every_row or settings["min_weight_fraction_leaf"] > 0
            return SparsePartitioner(table, settings["honest"], spell_zeros)
        kind = PresortedPartitioner if table.presorted else SortingPartitioner
        return kind(table, settings["honest"])
