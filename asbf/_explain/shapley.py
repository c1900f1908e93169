"""Shapley values of a weighted sum of trees, threaded over blocks of rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import gen_even_slices

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import Stop, count_workers, raise_if_stopped, run_tasks
from .._input.arrays import as_dense
from .._tree import Tree
from .background_shapley import explain_by_background
from .game import Game, make_game
from .path_shapley import expect_by_paths, explain_by_paths
from .path_worth import follow_orders
from .paths import route

_Rows: TypeAlias = tuple[NDArray[np.uint64], FloatArray]

_BLOCK_ROWS = 256
_BACKGROUND_ROWS = 1024  # that meet a block at once
# What a clip adds is sampled, by each tree or by each pair of a tree and a background row. Where
# those are fewer than these, the trees are explained several times.
_FEWEST_TREES, _FEWEST_PAIRS = 16, 128
# Starting a thread costs about as much as taking a row to this many leaves.
_VISITS_PER_THREAD = 200_000


class Shapley:
    """Explains ``sum(weight * tree)``: against a background if there is one, and else by paths."""

    def __init__(
        self, trees: Sequence[Tree], weights: FloatArray, background: Matrix | None
    ) -> None:
        self.games = [make_game(tree) for tree in trees]
        self.weights, self.background = weights, background
        wanted = _FEWEST_TREES if background is None else _FEWEST_PAIRS / background.shape[0]
        self.n_rounds = math.ceil(wanted / len(trees))

    @cached_property
    def expected(self) -> FloatArray:
        """The path-dependent expected value of each output."""
        parts = [(game.centre + expect_by_paths(game)) * game.unit for game in self.games]
        return (self.weights[:, None] * parts).sum(axis=0)

    def explain(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the values, as (rows, columns, outputs). A row's do not depend on the others."""
        n_rows = X.shape[0]
        out = np.zeros((*X.shape, len(self.games[0].unit)))
        visits = n_rows * sum(len(game.leaves) for game in self.games)
        n_workers = min(count_workers(n_jobs), visits // _VISITS_PER_THREAD + 1)
        n_blocks = min(-(-n_rows // (_BLOCK_ROWS * n_workers)) * n_workers, n_rows)
        blocks = [(X[part], out[part]) for part in gen_even_slices(n_rows, n_blocks)]
        run_tasks(self._explain_block, blocks, n_workers, in_place=True)
        return out

    def follow_orders(
        self, X: Matrix, groups: NDArray[np.int32], orders: NDArray[np.int32], stop: Stop
    ) -> FloatArray:
        """Return the path-dependent sums as groups of columns join, one after another.

        ``groups`` has the shape of X, and the result is (rows, orders, 1 + turns, outputs).
        """
        after = np.zeros((len(self.games[0].unit), *orders.shape, X.shape[0]))
        for game, weight in zip(self.games, self.weights, strict=True):
            (goes_left, inputs), players = _read(game, X), groups.T[game.columns].copy(order="C")
            follow_orders(game, goes_left, inputs.T.copy(), players, orders, weight, after, stop)
        centre = (self.weights[:, None] * [game.centre * game.unit for game in self.games]).sum(0)
        sums = np.empty((X.shape[0], len(orders), 1 + orders.shape[1], len(centre)))
        sums[:, :, 0], sums[:, :, 1:] = self.expected, after.transpose(3, 1, 2, 0) + centre
        return sums

    def _explain_block(self, X: Matrix, out: FloatArray, stop: Stop) -> None:
        for number, (game, weight) in enumerate(zip(self.games, self.weights, strict=True)):
            raise_if_stopped()
            if len(game.columns):
                queries = _read(game, X)
                n_rounds = self.n_rounds if np.isfinite(game.bounds[0]).any() else 1
                seeds = range(number * self.n_rounds, number * self.n_rounds + n_rounds)
                values = sum(self._play(game, queries, seed, stop) for seed in seeds)
                out[:, game.columns] += values * (weight / n_rounds * game.unit)

    def _play(self, game: Game, queries: _Rows, seed: int, stop: Stop) -> FloatArray:
        """Return one tree's values, as (rows, its columns, outputs)."""
        if self.background is None:
            return explain_by_paths(game, *queries, seed, stop).T
        size = self.background.shape[0]
        values = np.zeros((len(game.unit), len(queries[1]), len(game.columns)))
        for first in range(0, size, _BACKGROUND_ROWS):
            others = _read(game, self.background[first : first + _BACKGROUND_ROWS])
            values += explain_by_background(game, queries, others, seed, stop)
        return values.transpose(1, 2, 0) / size


def _read(game: Game, X: Matrix) -> _Rows:
    """Return which way each cut sends the rows, and the inputs that the leaves make of them."""
    columns = as_dense(X[:, game.columns])
    inputs = np.empty((X.shape[0], 0)) if game.polynomials is None else game.polynomials.read(X)
    return route(game, np.ascontiguousarray(columns.T)), inputs
