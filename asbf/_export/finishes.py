"""The steps that turn a sum of trees into an estimator's output, in each form that is needed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._common.aliases import FloatArray
from .onnx_graph import Graph


class Finish(Protocol):
    """A function of each row's sums, which are (rows, outputs)."""

    def apply(self, sums: FloatArray) -> FloatArray:
        """Return its values."""

    def carry(self, values: FloatArray, start: FloatArray, ends: FloatArray) -> FloatArray:
        """Turn parts of ``ends - start`` into parts of ``apply(ends) - apply(start)``, linearly.

        ``values`` is (rows, columns, outputs), and ``start`` has one row.
        """

    def write(self, graph: Graph, sums: str) -> str:
        """Add `apply` to an ONNX graph."""


@dataclass(frozen=True)
class Bounded:
    """Holds each output within its bounds."""

    low: FloatArray
    high: FloatArray

    def apply(self, sums: FloatArray) -> FloatArray:
        return sums.clip(self.low, self.high)

    def carry(self, values: FloatArray, start: FloatArray, ends: FloatArray) -> FloatArray:
        kept, rise = self.apply(ends) - self.apply(start), ends - start
        return values * np.divide(kept, rise, out=np.ones_like(rise), where=rise != 0)[:, None]

    def write(self, graph: Graph, sums: str) -> str:
        return graph.clip(sums, self.low, self.high)


class Normalised:
    """Rescales each row to sum to 1. A row of zeros becomes even chances."""

    def apply(self, sums: FloatArray) -> FloatArray:
        sums = sums + ~sums.any(axis=1, keepdims=True)
        return sums / sums.sum(axis=1, keepdims=True)

    def carry(self, values: FloatArray, start: FloatArray, ends: FloatArray) -> FloatArray:
        totals = ends.sum(axis=1)[:, None, None]
        moves = values - self.apply(start) * values.sum(axis=2, keepdims=True)
        return moves / np.where(totals > 0, totals, 1)

    def write(self, graph: Graph, sums: str) -> str:
        empty = graph.add("Equal", graph.add("ReduceSum", sums, [1]), 0.0)
        sums = graph.add("Where", empty, 1.0, sums)
        return graph.add("Div", sums, graph.add("ReduceSum", sums, [1]))
