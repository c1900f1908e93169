"""A list of ONNX operators and their constants, kept without importing onnx."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The operators that are written need the first of each, and `to_onnx` declares the second.
LEAST_OPSET, OPSET = 13, 17
ML_DOMAIN, ML_OPSET = "ai.onnx.ml", 3
# TensorProto's numbers for the element types.
INT64, STRING, BOOL, DOUBLE = 7, 8, 9, 11


class Tensor(NamedTuple):
    """An input or an output. None in a shape is the number of rows."""

    name: str
    kind: int
    shape: list[int | None]
    doc: str = ""


class Operator(NamedTuple):
    kind: str
    inputs: list[str]
    output: str
    domain: str
    attributes: dict[str, Any]  # an array stands for a tensor


class Graph:
    """Names each value with ``new_name(hint)``, which must never give a name twice."""

    def __init__(self, new_name: Callable[[str], str]) -> None:
        self.new_name = new_name
        self.operators: list[Operator] = []
        self.constants: dict[str, NDArray[Any]] = {}

    def add(
        self, kind: str, *inputs: Any, output: str = "", domain: str = "", **attributes: Any
    ) -> str:
        """Add an operator, and return its output. An input that is not a name is a constant."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        output = output or self.new_name(kind)
        self.operators.append(Operator(kind, names, output, domain, attributes))
        return output

    def constant(self, values: Any) -> str:
        """Add a constant, widening its numbers to 64 bits."""
        array, name = np.asarray(values), self.new_name("constant")
        widths = {"i": np.int64, "u": np.int64, "f": np.float64}
        self.constants[name] = array.astype(widths.get(array.dtype.kind, array.dtype), copy=False)
        return name

    def clip(self, values: str, low: Any, high: Any) -> str:
        """Clip to arrays of bounds, which the Clip operator does not take."""
        return self.add("Min", self.add("Max", values, low), high)

    def join(self, parts: list[str]) -> str:
        """Put tensors side by side."""
        return parts[0] if len(parts) == 1 else self.add("Concat", *parts, axis=1)
