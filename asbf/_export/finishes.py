"""The steps that turn a sum of trees into an estimator's output, in NumPy and in ONNX."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._common.aliases import FloatArray
from .._estimators.calibration import FLOOR, Calibration, to_probabilities
from .onnx_graph import Graph


class Finish(Protocol):
    """A function of each row's sums, which are (rows, outputs)."""

    def apply(self, sums: FloatArray) -> FloatArray:
        """Return its values."""

    def write(self, graph: Graph, sums: str) -> str:
        """Add `apply` to an ONNX graph."""


@dataclass(frozen=True)
class Bounded:
    """Holds each output within its bounds."""

    low: FloatArray
    high: FloatArray

    def apply(self, sums: FloatArray) -> FloatArray:
        return sums.clip(self.low, self.high)

    def write(self, graph: Graph, sums: str) -> str:
        return graph.clip(sums, self.low, self.high)


@dataclass(frozen=True)
class Probabilities:
    """Rescales the classes of each column of y to sum to 1, and then calibrates them."""

    blocks: list[slice]
    calibration: list[Calibration] | None

    def apply(self, sums: FloatArray) -> FloatArray:
        return np.hstack([to_probabilities(sums[:, at], own) for at, own in self._each()])

    def write(self, graph: Graph, sums: str) -> str:
        def normalised(scores: str) -> str:
            return graph.add("Div", scores, graph.add("ReduceSum", scores, [1]))

        blocks = []
        for at, calibration in self._each():
            scores = graph.add("Slice", sums, [at.start], [at.stop], [1])
            empty = graph.add("Equal", graph.add("ReduceSum", scores, [1]), 0.0)
            scores = normalised(graph.add("Where", empty, 1.0, scores))
            if calibration is not None:
                power, factors = calibration
                scores = graph.add("Pow", graph.add("Add", scores, FLOOR), float(power))
                scores = normalised(graph.add("Mul", scores, factors))
            blocks.append(scores)
        return graph.join(blocks)

    def _each(self) -> Iterator[tuple[slice, Calibration | None]]:
        for output, block in enumerate(self.blocks):
            yield block, None if self.calibration is None else self.calibration[output]
