"""The ONNX operators that evaluate the leaves and add up the trees.

onnxruntime drops an Add, Sub, Mul or Div by a single number that is 0 or 1 in float32. So a
constant in the units of X or y goes in only beside others, or through `_scale`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._polynomial.basis import IS_CATEGORY_KIND, IS_MISSING_KIND, NUMBER_KIND
from .._polynomial.design import Design
from .._polynomial.monomials import list_factors
from .._polynomial.record import Polynomials
from .._tree import Tree
from .onnx_graph import DOUBLE, INT64, Graph

# Like trees share their operators, as long as no tensor has more numbers than this for each row.
_NUMBERS_PER_ROW = 256


def write_forest(graph: Graph, X: str, leaves: str, trees: Sequence[Tree], factor: float) -> str:
    """Return a factor times the trees' mean prediction, as (rows, outputs)."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for number, tree in enumerate(trees):
        alike[_kind(tree)].append(number)
    total = ""
    for numbers in alike.values():
        records = [trees[n].polynomials for n in numbers]
        inputs = _Inputs(graph, X, [record for record in records if record is not None])
        size = trees[numbers[0]].n_outputs
        if records[0] is not None:
            size *= 1 + records[0].slopes.shape[2]
        step = max(_NUMBERS_PER_ROW // size, 1)
        for first in range(0, len(numbers), step):
            chosen = numbers[first : first + step]
            chosen_leaves = graph.add("Gather", leaves, chosen, axis=1)
            values = _write_values(graph, chosen_leaves, [trees[n] for n in chosen], inputs)
            shares = graph.add("Div", values, float(len(trees)))  # first, lest the sum overflow
            part = graph.add("ReduceSum", shares, [1], keepdims=0)
            total = graph.add("Add", total, part) if total else part
    low, high = np.min([t.low for t in trees], axis=0), np.max([t.high for t in trees], axis=0)
    mean = graph.clip(total, low, high)
    return mean if factor == 1 else _scale(graph, mean, factor)


def _scale(graph: Graph, values: str, factor: float) -> str:
    return graph.add("Mul", values, graph.add("Expand", factor, graph.add("Shape", values)))


def _kind(tree: Tree) -> Hashable:
    record = tree.polynomials
    if record is None:
        return None
    design = b"".join(entries.tobytes() for entries in record.design)
    return (
        record.degree,
        len(record.inputs),
        len(record.effect_tables()),
        record.origins is None,
        record.ties_outputs and record.scale.tobytes(),
        design,
    )


class _Inputs:
    """Those inputs of one design that some trees use, as a tensor of (rows, inputs)."""

    def __init__(self, graph: Graph, X: str, records: list[Polynomials]) -> None:
        self.graph = graph
        self.used = np.unique([record.inputs for record in records]).astype(np.intp)
        if len(self.used):
            design = records[0].design.take(np.resize(self.used, max(len(self.used), 2)))
            self.matrix = _write_inputs(graph, X, design)

    def take(self, inputs: NDArray[np.integer]) -> str:
        """Return each tree's inputs, as (rows, trees, inputs). If all agree, there is one tree."""
        inputs = inputs[:1] if (inputs == inputs[0]).all() else inputs
        return self.graph.add("Gather", self.matrix, np.searchsorted(self.used, inputs), axis=1)


def _write_inputs(graph: Graph, X: str, design: Design) -> str:
    """Do what `read_input` does, with the same roundings."""
    x = graph.add("Gather", X, design.columns, axis=1)
    centred = graph.add("Sub", graph.add("Mul", x, 0.5), 0.5 * design.centres)
    capped = graph.clip(graph.add("Div", centred, design.half_scales), design.lows, design.highs)
    missing = graph.add("IsNaN", x)
    numbers = graph.add("Where", missing, np.clip(0, design.lows, design.highs), capped)
    if (design.kinds == NUMBER_KIND).all():
        return numbers
    marks = graph.add(
        "Or",
        graph.add("And", missing, design.kinds == IS_MISSING_KIND),
        graph.add("And", graph.add("Equal", x, design.centres), design.kinds == IS_CATEGORY_KIND),
    )
    is_number = design.kinds == NUMBER_KIND
    inputs = graph.add("Where", is_number, numbers, graph.add("Cast", marks, to=DOUBLE))
    if not design.effects().any():
        return inputs
    is_known = graph.add(
        "And", graph.add("GreaterOrEqual", x, 0.0), graph.add("Less", x, design.highs)
    )
    codes = graph.add("Where", is_known, x, design.highs)
    return graph.add("Where", design.effects(), codes, inputs)


def _write_effects(graph: Graph, inputs: _Inputs, records: list[Polynomials]) -> str:
    """Return the trees' inputs, with each label's code replaced by that tree's effect."""
    z = inputs.take(np.array([record.inputs for record in records]))
    tables = [table for record in records for table in record.effect_tables().values()]
    if not tables:
        return z
    starts = np.cumsum([0] + [len(table) for table in tables[:-1]]).reshape(len(records), -1)
    n_inputs = len(records[0].inputs)
    n_plain = n_inputs - starts.shape[1]
    codes = graph.add("Cast", graph.add("Slice", z, [n_plain], [n_inputs], [2]), to=INT64)
    places = graph.add("Add", codes, starts)
    effects = graph.add("Gather", np.concatenate(tables), places)
    if not n_plain:
        return effects
    plain = graph.add("Expand", graph.add("Slice", z, [0], [n_plain], [2]), [1, len(records), 1])
    return graph.add("Concat", plain, effects, axis=2)


def _write_values(graph: Graph, leaves: str, trees: list[Tree], inputs: _Inputs) -> str:
    """Return the predictions of like trees, as (rows, trees, outputs)."""
    starts = np.cumsum([0] + [tree.n_leaves for tree in trees[:-1]])
    leaves = graph.add("Add", leaves, starts)

    def gather(tables: list[NDArray[np.float64]]) -> str:
        return graph.add("Gather", np.concatenate(tables), leaves)

    records = [tree.polynomials for tree in trees if tree.polynomials is not None]
    if not records:
        return gather([tree.nodes.value[tree.nodes.left < 0] for tree in trees])
    values = gather([record.intercepts for record in records])
    if n_inputs := len(records[0].inputs):
        z = _write_effects(graph, inputs, records)
        if origins := [record.origins for record in records if record.origins is not None]:
            z = graph.add("Sub", z, gather(origins))
        terms = graph.add("Unsqueeze", _write_terms(graph, z, n_inputs, records[0].degree), [2])
        slopes = gather([record.slopes for record in records])
        rises = graph.add("ReduceSum", graph.add("Mul", slopes, terms), [3], keepdims=0)
        values = graph.add("Add", values, rises)
    limits = [
        record.limits(tree.low, tree.high) for tree, record in zip(trees, records, strict=True)
    ]
    if any(np.isfinite(table).any() for table in limits):
        lows, highs = (gather([table[:, :, end] for table in limits]) for end in (0, 1))
        if records[0].ties_outputs:
            levels = [tree.nodes.value[tree.nodes.left < 0] / records[0].scale for tree in trees]
            values = _pull_together(graph, values, gather(levels), lows, highs)
        values = graph.clip(values, lows, highs)
    scales = np.array([record.scale for record in records])
    if scales.size == 1:
        return _scale(graph, values, scales.item())
    return graph.add("Mul", values, scales)


def _pull_together(graph: Graph, values: str, levels: str, lows: str, highs: str) -> str:
    """Pull all outputs toward their levels by one factor, until each is within its bounds."""
    held, rises = graph.clip(values, lows, highs), graph.add("Sub", values, levels)
    shares = graph.add("Div", graph.add("Sub", held, levels), rises)
    is_free = graph.add("Or", graph.add("Equal", held, values), graph.add("Equal", rises, 0.0))
    shares = graph.add("Where", is_free, 1.0, shares)
    # ReduceMin takes its axes in another way from opset 18, which skl2onnx may choose.
    pull = graph.add("GatherElements", shares, graph.add("ArgMin", shares, axis=2), axis=2)
    return graph.add("Add", levels, graph.add("Mul", graph.add("Max", pull, 0.0), rises))


def _write_terms(graph: Graph, z: str, n_inputs: int, degree: int) -> str:
    terms = [z]
    for order in range(2, degree + 1):
        product, *others = (
            graph.add("Gather", z, factors, axis=2) for factors in list_factors(n_inputs, order).T
        )
        for factor in others:
            product = graph.add("Mul", product, factor)
        terms.append(product)
    return z if degree == 1 else graph.add("Concat", *terms, axis=2)
