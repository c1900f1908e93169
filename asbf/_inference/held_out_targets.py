"""Leave-one-out for bounded leaves, whose targets and bounds must do without the row as well."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import numpy as np

from .._common.aliases import FloatArray, Matrix
from .._polynomial.targets import MOST_WILD, tame
from .held_out_bounds import clip_held_out
from .held_out_polynomials import held_out_polynomials
from .node_rows import NodeRows

_CHANGES_PER_PASS = 8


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
        predictions = self._predict(nodes, X, self.y[nodes.rows], range(len(self.usual)), stop)
        places = np.full(len(self.y), -1)
        places[nodes.rows] = np.arange(len(nodes.rows))
        changes = [(row, output) for row, output in self.ranges if places[row] >= 0]
        # Outputs are fitted apart, so each change takes one column, and several share a pass.
        for first in range(0, len(changes), _CHANGES_PER_PASS):
            chosen = changes[first : first + _CHANGES_PER_PASS]
            rows, outputs = np.transpose(chosen)
            low, high = np.transpose([self.ranges[change] for change in chosen])
            y = self.given[np.ix_(nodes.rows, outputs)].clip(low, high)
            redone = self._predict(nodes, X, np.ascontiguousarray(y), outputs, stop)
            predictions[places[rows], outputs] = redone[places[rows], np.arange(len(chosen))]
        return predictions

    def _predict(
        self,
        nodes: NodeRows,
        X: Matrix,
        y: FloatArray,
        outputs: Iterable[int],
        stop: threading.Event,
    ) -> FloatArray:
        """Each column of y is a version of one of the ``outputs``."""
        reach = np.zeros((*y.shape, 2))
        predictions = held_out_polynomials(nodes, X, y, stop, reach)
        for column, output in enumerate(outputs):
            own = predictions[:, column], y[:, column], reach[:, column].copy()
            clip_held_out(nodes, *own, self.usual[output, nodes.rows])
        return predictions
