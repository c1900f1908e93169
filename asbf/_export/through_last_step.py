"""Shapley values of a function of the trees' sum, from those of the sum itself.

What the function adds to the sum is credited along random orders of the columns. The sum's own
values are known, so the error that those orders make in them is taken out by regression.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._common.algebra import invert_columns, product
from .._common.aliases import FloatArray, Matrix
from .._common.parallel import Stop, raise_if_stopped, run_tasks
from .._model.last_steps import LastStep
from .._model.model import Model
from .._prediction.shapley import Shapley

_FEWEST_ORDERS, _ORDERS_BY_PATHS = 128, 64
_MOST_PLAYERS = 17  # A row's least important columns play as one.
_BLOCK_ROWS, _NUMBERS_AT_ONCE = 16, 2**22
_ROUNDING = 1e-13


class ThroughLastStep:
    """Every row gets the same orders, so that its values do not depend on its batch."""

    def __init__(self, fitted: Model, last_step: LastStep, shapley: Shapley) -> None:
        self.model, self.last_step, self.shapley = fitted, last_step, shapley
        n_rows, n_orders = 1, _ORDERS_BY_PATHS
        if shapley.background is not None:
            n_rows, n_orders = shapley.background.shape[0], _FEWEST_ORDERS
        self.rows = np.repeat(np.arange(n_rows), math.ceil(n_orders / n_rows))  # by order
        n_players = min(fitted.schema.n_features, _MOST_PLAYERS)
        draws = np.random.RandomState(0).random_sample((len(self.rows), n_players))
        draws[1::2] = -draws[:-1:2]
        self.orders = draws.argsort(axis=1).astype(np.int32)
        self.turns = self.orders.argsort(axis=1)  # by order and player
        self.present = self.turns[:, None, :] < np.arange(n_players + 1)[:, None]

    def amend(self, values: FloatArray, X: Matrix, n_jobs: int | None) -> None:
        """Turn the sum's values for these rows into those of the output, in place."""
        blocks = [slice(at, at + _BLOCK_ROWS) for at in range(0, len(values), _BLOCK_ROWS)]
        run_tasks(self._amend, [(values[at], X[at]) for at in blocks], n_jobs, in_place=True)

    def _amend(self, values: FloatArray, X: Matrix, stop: Stop) -> None:
        n_players, sizes = self.orders.shape[1], np.abs(values).sum(axis=2)
        ranks = np.argsort(-sizes, axis=1, kind="stable").argsort(axis=1)
        groups = np.minimum(ranks, n_players - 1).astype(np.int32)
        each = zip(values, sizes, groups, self._follow(X, groups, stop), strict=True)
        for row, size, players, sums in each:
            own = np.zeros((n_players, row.shape[1]))
            np.add.at(own, players, row)
            size += np.bincount(players, size)[players] == 0
            shares = size / np.bincount(players, size)[players]
            row += shares[:, None] * self._credit(sums, own)[players]

    def _follow(self, X: Matrix, groups: NDArray[np.int32], stop: Stop) -> Iterator[FloatArray]:
        """Yield each row's sums along the orders, as (orders, 1 + players, outputs)."""
        if self.shapley.background is None:
            yield from self.shapley.follow_orders(X, groups, self.orders, stop)
            return
        for row, players in enumerate(groups):
            raise_if_stopped()
            yield self._mix(X[row : row + 1], self.shapley.background, players)

    def _mix(self, query: Matrix, background: Matrix, players: NDArray[np.int32]) -> FloatArray:
        """Return the sums along each order, from its background row to the query."""
        n_orders, n_steps, n_players = self.present.shape
        present, rows = self.present.reshape(-1, n_players), np.repeat(self.rows, n_steps)
        size = max(_NUMBERS_AT_ONCE // (query.size + background.size // background.shape[0] + 1), 1)
        sums = [
            self.model.add_trees(_blend(query, background[rows[at]], present[at], players), 1)
            for at in (slice(first, first + size) for first in range(0, len(rows), size))
        ]
        return np.concatenate(sums).reshape(n_orders, n_steps, -1)

    def _credit(self, sums: FloatArray, own: FloatArray) -> FloatArray:
        """Return each player's part in what the last step adds."""
        flat = sums.reshape(-1, sums.shape[2])
        added = np.diff((self.last_step.apply(flat) - flat).reshape(sums.shape), axis=1)
        if (np.abs(added) <= _ROUNDING * np.ptp(flat, axis=0)).all():
            return np.zeros_like(own)
        steps = np.diff(sums, axis=1)
        slopes = product(invert_columns(np.concatenate(steps), 1e-6), np.concatenate(added))
        added, steps = (
            np.take_along_axis(each, self.turns[:, :, None], axis=1).mean(axis=0)
            for each in (added, steps)
        )
        return added + product(own - steps, slopes)


def _blend(
    query: Matrix, others: Matrix, present: NDArray[np.bool_], players: NDArray[np.int32]
) -> Matrix:
    """Return the other rows, each with the query's values for the players that are present."""
    if isinstance(query, np.ndarray) or isinstance(others, np.ndarray):
        query, others = (m if isinstance(m, np.ndarray) else m.toarray() for m in (query, others))
        return np.ascontiguousarray(np.where(present[:, players], query, others))
    sides = query[np.zeros(len(present), np.intp)], others
    for side, kept in zip(sides, (present, ~present), strict=True):
        rows = np.repeat(np.arange(len(present)), np.diff(side.indptr))
        side.data = np.where(kept[rows, players[side.indices]], side.data, 0)
    return sides[0] + sides[1]
