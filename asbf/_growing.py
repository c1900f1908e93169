"""Puts the engine's parts together for one fit, and turns seeds into trees."""

from __future__ import annotations

import sys
import threading
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from ._absolute_error import AbsoluteError
from ._basis import Basis, standardise, tabulate
from ._builder import Builder
from ._criterion import Criterion, Poisson, SquaredError
from ._data import TrainingData
from ._leaves import LeafFitter
from ._partitioner import Partitioner, PresortedPartitioner, SortingPartitioner
from ._polynomial import make_fitter
from ._residual_criterion import PolynomialResidual
from ._runtime import Watch
from ._settings import Plan
from ._sparse_partitioner import SparsePartitioner
from ._splitter import Splitter
from ._table import DenseTable, SparseTable
from ._tree import Tree

CRITERIA: dict[str, type[Criterion]] = {
    "squared_error": SquaredError,
    "absolute_error": AbsoluteError,
    "poisson": Poisson,
}

# Sorting one feature in a node costs about as much as keeping this many sorted.
_SORT_COST = 12


class Grower:
    """One fit's data and plan. Threads share it, and processes get a copy."""

    def __init__(self, data: TrainingData, plan: Plan) -> None:
        self.data, self.plan = data, plan
        self.table: DenseTable | SparseTable
        if sparse.issparse(data.X):
            self.table = SparseTable(data.X)
        else:
            presorted = _SORT_COST * plan.settings["max_features"] >= data.X.shape[1]
            self.table = DenseTable(data.X, presorted)
        self.y = data.scaled_y
        self.Z, self.screened = None, False
        if (design := plan.design) is not None:
            self.screened = plan.settings["n_inputs"] < len(design["columns"])
            X = data.X
            self.Z = standardise(design, X) if self.screened else tabulate(design, X, self.y)
        self.common = self._common_state()
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def grow(
        self, seeds: Sequence[int], stop: threading.Event | None = None
    ) -> list[dict[str, Any]]:
        """Return the arrays of one tree for each seed. Raise ``Stopped`` once ``stop`` is set."""
        if getattr(self._local, "stop", self) is not stop:
            self._local.builder, self._local.stop = self._make_builder(Watch(stop)), stop
        return [self._settle_credit(self._local.builder.build(seed)) for seed in seeds]

    def finish(self, arrays: dict[str, Any]) -> Tree:
        """Join a tree's own arrays to those that all trees of this fit share."""
        return Tree(arrays | self.common)

    def _common_state(self) -> dict[str, Any]:
        data, plan = self.data, self.plan
        widest = np.full(data.y.shape[1], sys.float_info.max)
        bounded = plan.clip or plan.design is None
        state = {
            "n_features": data.X.shape[1],
            "degree": plan.settings["degree"],
            "weight_unit": data.weight_unit,
            "low": data.y.min(axis=0) if bounded else -widest,
            "high": data.y.max(axis=0) if bounded else widest,
        }
        if plan.design is not None:
            state |= {"design": plan.design, "scale": data.scale}
        return state

    def _make_builder(self, watch: Watch) -> Builder:
        settings = self.plan.settings
        leaf_fitter = None
        if self.Z is None:
            criterion = CRITERIA[self.plan.criterion](settings, self.y, self.data.scale)
        else:
            degree, n_inputs = settings["degree"], settings["n_inputs"]
            basis = Basis(self.Z, self.y, degree, n_inputs, tabulated=not self.screened)
            fitter = make_fitter(basis, settings["split_ridge"], watch)
            criterion = PolynomialResidual(settings, self.y, self.data.scale, fitter)
            leaf_fitter = LeafFitter(make_fitter(basis, settings["leaf_ridge"], watch))
        partitioner = self._make_partitioner(criterion)
        splitter = Splitter(settings, partitioner, criterion, self.plan.monotonic, watch)
        return Builder(self.plan.sampling, splitter, self.data.weights, leaf_fitter)

    def _make_partitioner(self, criterion: Criterion) -> Partitioner:
        settings, table = self.plan.settings, self.table
        if isinstance(table, SparseTable):
            spell_zeros = criterion.needs_every_row or settings["min_weight_fraction_leaf"] > 0
            return SparsePartitioner(table, settings["honest"], spell_zeros)
        kind = PresortedPartitioner if table.presorted else SortingPartitioner
        return kind(table, settings["honest"])

    def _settle_credit(self, arrays: dict[str, Any]) -> dict[str, Any]:
        """Share each term's credit among its factors, and keep the features that have any."""
        credit = arrays.pop("cut_credit")
        if self.plan.design is not None and len(arrays["inputs"]):
            columns = self.plan.design["columns"][arrays["inputs"]]
            by_term = arrays["term_credit"]
            np.add.at(credit, columns, by_term[: len(columns)])
            by_term = by_term[len(columns) :]
            for order in range(2, self.plan.settings["degree"] + 1):
                factors = np.array(list(combinations_with_replacement(columns, order)))
                np.add.at(credit, factors, by_term[: len(factors), None] / order)
                by_term = by_term[len(factors) :]
        arrays.pop("term_credit", None)
        credited = credit.nonzero()[0]
        return arrays | {"credited": credited.astype(np.int32), "credit": credit[credited]}
