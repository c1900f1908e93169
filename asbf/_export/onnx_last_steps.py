"""A model's last step in ONNX operators."""

from __future__ import annotations

import numpy as np

from .._model.last_steps import FLOORS, Clip, LastStep, Probabilities
from .onnx_graph import Graph


def write_last_step(graph: Graph, step: LastStep, sums: str) -> str:
    """Add ``step.apply`` to a graph."""
    if isinstance(step, Clip):
        return graph.clip(sums, step.low, step.high)
    return _write_probabilities(graph, step, sums)


def _write_probabilities(graph: Graph, step: Probabilities, sums: str) -> str:
    def normalised(scores: str) -> str:
        return graph.add("Div", scores, graph.add("ReduceSum", scores, [1]))

    blocks = []
    for at, calibration in step.each_output():
        scores = graph.add("Slice", sums, [at.start], [at.stop], [1])
        scores = graph.clip(scores, 0.0, 1.0)
        empty = graph.add("Equal", graph.add("ReduceSum", scores, [1]), 0.0)
        scores = normalised(graph.add("Where", empty, 1.0, scores))
        if calibration is not None:
            weights, factors = calibration
            terms = [graph.add("Log", graph.add("Add", scores, floor)) for floor in FLOORS]
            # onnxruntime would drop a product with one number that is 1 in float32.
            parts = [
                graph.add("Mul", term, np.full(len(factors), weight))
                for term, weight in zip([*terms, scores], weights, strict=True)
            ]
            scores = graph.add("Exp", graph.add("Sum", *parts))
            scores = normalised(graph.add("Mul", scores, factors))
        blocks.append(scores)
    return graph.join(blocks)
