"""A tree as text and in Graphviz's language, with its slopes and its labels."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.schema import Schema
from .._tree import Tree
from .label_cuts import read_left_labels
from .leaf_polynomial import read_leaf

_MOST_LABELS = 8  # that a cut lists


class Drawing:
    """Words the nodes of one tree, down to a depth. ``outputs`` names what the leaves give."""

    def __init__(
        self, tree: Tree, schema: Schema, outputs: list[str], max_depth: int | None, digits: int
    ) -> None:
        self.tree, self.schema, self.outputs = tree, schema, outputs
        self.max_depth, self.digits = max_depth, digits

    def as_text(self) -> str:
        """Return a line for each side of a cut, with what follows from it indented below."""
        lines = []
        for node, depth, _, condition in self._walk():
            if depth:
                lines.append("|  " * (depth - 1) + f"+- {condition}")
            if self._is_last(node, depth):
                lines += ["|  " * depth + line for line in self._describe(node)]
        return "\n".join(lines)

    def as_graphviz(self) -> str:
        """Return a graph with a box for each node, and each condition on its edge."""
        lines = ["digraph tree {", 'rankdir=LR; node [shape=box, fontname="Helvetica"];']
        lines.append('edge [fontname="Helvetica"];')
        for node, depth, parent, condition in self._walk():
            text = self._describe(node) if self._is_last(node, depth) else [self._count(node)]
            lines.append(f"{node} [label={_quoted(text)}];")
            if depth:
                lines.append(f"{parent} -> {node} [label={_quoted([condition])}];")
        return "\n".join([*lines, "}"])

    def _walk(self) -> Iterator[tuple[int, int, int, str]]:
        """Yield each node with its depth, its parent, and the condition that leads to it."""
        waiting = [(0, 0, 0, "")]
        while waiting:
            yield (entry := waiting.pop())
            node, depth = entry[:2]
            if not self._is_last(node, depth):
                left, sides = int(self.tree.children_left[node]), self._conditions(node)
                waiting += [(left + side, depth + 1, node, sides[side]) for side in (1, 0)]

    def _is_last(self, node: int, depth: int) -> bool:
        return bool(self.tree.children_left[node] < 0) or depth == self.max_depth

    def _count(self, node: int) -> str:
        return f"node {node}, {self.tree.n_node_samples[node]:,} rows"

    def _conditions(self, node: int) -> list[str]:
        column, threshold = int(self.tree.feature[node]), float(self.tree.threshold[node])
        name = f"x{column}" if self.schema.names is None else str(self.schema.names[column])
        kind, labels = self.schema.codings.get(column, ("numbers", []))
        if np.isinf(threshold):
            sides = [f"{name} is not missing", f"{name} is missing"]
            return sides[::-1] if threshold < 0 else sides
        if labels:
            left = read_left_labels(self.tree, node, self.schema)
            if 2 * len(left) > len(labels):  # The shorter side is the one that is listed.
                goes_left = set(left)
                right = _list([label for label in labels if label not in goes_left])
                sides = [f"{name} not in {right}", f"{name} in {right}"]
            else:
                sides = [f"{name} in {_list(left)}", f"{name} not in {_list(left)}"]
        else:
            sides = [f"{name} {sign} {self._value(threshold, kind)}" for sign in ("<=", ">")]
        sides[1 - self.tree.missing_go_to_left[node]] += " or missing"
        return sides

    def _value(self, threshold: float, kind: str) -> str:
        if kind == "datetimes" and abs(threshold) < 2**55:
            return str(np.datetime64(int(np.floor(threshold)), "s"))
        # One more digit than a whole number has, or a cut at 1999.5 would read as 2000.
        digits = max(self.digits, len(f"{abs(threshold):.0f}") + 1)
        return f"{threshold:.{min(digits, 17)}g}" + (" s" if kind == "durations" else "")

    def _describe(self, node: int) -> list[str]:
        """Return a leaf's formulas, or the values of a node whose cuts are not shown."""
        if self.tree.children_left[node] >= 0:
            values = zip(self.outputs, self.tree.nodes.value[node], strict=True)
            lines = [f"{name} is about {value:.{self.digits}g}" for name, value in values]
            return [f"{self._count(node)}, cut further", *lines]
        leaf = read_leaf(self.tree, node, self.schema)
        return [self._count(node), *leaf._write(self.outputs, self.digits, True)]


def _list(labels: list[Any]) -> str:
    more = [f"{len(labels) - _MOST_LABELS:,} more"] if len(labels) > _MOST_LABELS else []
    return "{" + ", ".join([*map(reprlib.repr, labels[:_MOST_LABELS]), *more]) + "}"


def _quoted(lines: list[str]) -> str:
    """Return a label whose lines align left."""
    escaped = (
        line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines
    )
    return '"' + "".join(f"{line}\\l" for line in escaped) + '"'
