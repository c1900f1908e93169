"""Leave-one-out for bounded leaves, whose targets and bounds must do without the row as well."""

from __future__ import annotations

import threading

import numpy as np

from .._common.aliases import FloatArray, Matrix
from .._polynomial.targets import MOST_WILD, tame
from .held_out_bounds import clip_held_out
from .held_out_polynomials import held_out_polynomials
from .node_rows import NodeRows


class HeldOutTargets:
    """The leaves' targets, and how they change without each of the few most extreme rows."""

    def __init__(self, y: FloatArray) -> None:
        self.y, usual = tame(y)
        self.usual = np.repeat(usual[:, None], len(y), axis=1)  # (outputs, rows, 2)
        # The range that other rows are tamed to, where a row's absence changes it.
        self.ranges: dict[tuple[int, int], tuple[float, float]] = {}
        self.given = y
        for output, column in enumerate(y.T if len(y) > 1 else ()):
            order = np.argsort(column, kind="stable")
            # `tame` reads only the ends, and how many rows there are, up to a point.
            ends = order if len(y) <= 200 else np.r_[order[:100], order[-100:]]
            for place in {*range(len(ends))[: MOST_WILD + 2], *range(len(ends))[-MOST_WILD - 2 :]}:
                row, others = int(ends[place]), np.delete(ends, place)
                tamed, usual = tame(column[others, None])
                self.usual[output, row] = usual[0]
                if not np.array_equal(tamed[:, 0], self.y[others, output]):
                    self.ranges[row, output] = tamed.min(), tamed.max()

    def predict(self, nodes: NodeRows, X: Matrix, stop: threading.Event) -> FloatArray:
        """Return a tree's predictions, in the order of ``nodes.rows``."""
        predictions = self._predict(nodes, X, self.y[nodes.rows], stop)
        for (row, output), limits in self.ranges.items():
            if len(place := np.flatnonzero(nodes.rows == row)):
                y = self.y[nodes.rows]
                y[:, output] = self.given[nodes.rows, output].clip(*limits)
                predictions[place, output] = self._predict(nodes, X, y, stop)[place, output]
        return predictions

    def _predict(
        self, nodes: NodeRows, X: Matrix, y: FloatArray, stop: threading.Event
    ) -> FloatArray:
        reach = np.zeros((*y.shape, 2))
        predictions = held_out_polynomials(nodes, X, y, stop, reach)
        for output, usual in enumerate(self.usual):
            own = predictions[:, output], y[:, output], reach[:, output].copy()
            clip_held_out(nodes, *own, usual[nodes.rows])
        return predictions
