"""Leave-one-out for polynomial leaves, whose targets and bounds must do without the row as well."""

from __future__ import annotations

import threading

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .._polynomial.targets import ROWS_PER_WILD, usual_range, winsorise
from .held_out_bounds import clip_held_out
from .held_out_polynomials import held_out_polynomials
from .node_rows import NodeRows

_CHANGES_PER_PASS = 8


class HeldOutTargets:
    """The leaves' targets, and how they change without each of the few most extreme rows."""

    def __init__(self, y: FloatArray, wild_targets: int) -> None:
        self.given, self.y = y, winsorise(y, wild_targets)
        # The range that other rows are winsorised to, where a row's absence changes it.
        self.ranges: dict[tuple[int, int], tuple[float, float]] = {}
        most = min(wild_targets, len(y) // ROWS_PER_WILD)
        for output, column in enumerate(y.T if most else ()):
            order = np.argsort(column, kind="stable")
            ends = np.append(order[: most + 2], order[-most - 2 :])  # No other row is read.
            if len(np.unique(column[ends])) < 3:
                continue
            for place, row in enumerate(ends.tolist()):
                others = np.delete(ends, place)
                low, high = usual_range(column[others, None], most)
                if (column[others].clip(low, high) != self.y[others, output]).any():
                    self.ranges[row, output] = low[0], high[0]

    def predict(
        self, nodes: NodeRows, X: Matrix, wanted: NDArray[np.bool_], stop: threading.Event
    ) -> FloatArray:
        """Return a tree's predictions of the ``wanted`` among ``nodes.rows``, in their order."""
        predictions = _predict(nodes, X, self.y[nodes.rows], wanted, stop)
        if self.ranges:
            self._redo_extremes(predictions, nodes, X, wanted, stop)
        return predictions

    def _redo_extremes(
        self,
        predictions: FloatArray,
        nodes: NodeRows,
        X: Matrix,
        wanted: NDArray[np.bool_],
        stop: threading.Event,
    ) -> None:
        places = np.full(len(self.y), -1)
        places[nodes.rows[wanted]] = np.flatnonzero(wanted)
        changes = [(row, output) for row, output in self.ranges if places[row] >= 0]
        # Outputs are fitted apart, so each change takes one column, and several share a pass.
        for first in range(0, len(changes), _CHANGES_PER_PASS):
            chosen = changes[first : first + _CHANGES_PER_PASS]
            rows, outputs = np.transpose(chosen)
            low, high = np.transpose([self.ranges[change] for change in chosen])
            y = np.ascontiguousarray(self.given[np.ix_(nodes.rows, outputs)].clip(low, high))
            redone = _predict(nodes, X, y, np.isin(nodes.rows, rows), stop)
            predictions[places[rows], outputs] = redone[places[rows], np.arange(len(chosen))]


def _predict(
    nodes: NodeRows, X: Matrix, y: FloatArray, wanted: NDArray[np.bool_], stop: threading.Event
) -> FloatArray:
    record, reach = nodes.tree.polynomials, np.zeros((*y.shape, 2))
    is_bounded = record is not None and record.bounds is not None
    predictions = held_out_polynomials(nodes, X, y, stop, reach if is_bounded else None, wanted)
    if is_bounded:
        clip_held_out(nodes, predictions, y, reach)
    return predictions
