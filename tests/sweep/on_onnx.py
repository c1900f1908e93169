"""A draw's queries, answered by onnxruntime."""

import os

import numpy as np

from asbf import to_onnx

from .containers import FRAMES, as_X

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


def run_onnx(draw):
    """Return all outputs of the exported model."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    # Optimising the graph would take longer than the few queries do.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    graph = to_onnx(draw.model).SerializeToString()
    session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    queries = draw.table.queries
    if draw.container not in FRAMES:
        return session.run(None, {"X": as_X(queries, "numpy")})
    return session.run(None, {f"x{at}": _as_input(own)[:, None] for at, own in enumerate(queries)})


def _as_input(column):
    if column.kind == "text":
        return np.where(np.isnan(column.values), "", column.typed())
    return np.floor(column.values) if column.kind == "date" else column.values
