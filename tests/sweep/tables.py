"""A training table, with its weights, its copied rows and some queries."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from .chance import happens, pick
from .columns import Column, draw_columns, draw_queries

SIZES = (8, 15, 25, 40, 60, 60, 100, 100, 150, 150, 250, 400, 900)  # of the distinct rows
LARGE = 10_000  # rows, so that the noise in a total is small enough to show a bias
KEPT_ROWS = 5  # at the top never get a weight of zero, since they hold one of each class


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    queries: list[Column]
    y: np.ndarray  # (rows, outputs)
    target: str  # the kind of y
    weights: np.ndarray | None
    origins: np.ndarray  # for each row, the distinct row that it is a copy of

    @property
    def n_outputs(self):
        return self.y.shape[1]

    @property
    def present(self):
        """Which rows have a weight above zero."""
        return np.full(len(self.y), True) if self.weights is None else self.weights > 0

    @property
    def n_present(self):
        return int(self.present.sum())

    @property
    def n_copies(self):
        return self.n_present - len(set(self.origins[self.present]))

    @property
    def is_numeric(self):
        return all(column.is_number for column in self.columns)

    def __str__(self):
        kinds = Counter(each.kind + " with gaps" * each.has_gaps for each in self.columns)
        weights = "no weights"
        if self.weights is not None:
            weights = f"weights, {len(self.y) - self.n_present} of them zero"
        return (
            f"{len(self.y)} rows, {self.n_copies} copies, {weights}\n"
            f"  X: {', '.join(f'{count} {kind}' for kind, count in kinds.items())}\n"
            f"  y: {self.n_outputs} x {self.target} ({self.y.dtype})"
        )


def draw_table(rng, draw_y):
    """``draw_y(rng, columns)`` returns the kind of y, and y as (rows, outputs)."""
    n_distinct = LARGE if happens(rng, 0.04) else pick(rng, *SIZES)
    columns = draw_columns(rng, n_distinct)
    target, y = draw_y(rng, columns)
    queries = draw_queries(rng, columns)
    copies = rng.integers(n_distinct, size=int(n_distinct * pick(rng, 0, 0, 0, 0, 0, 0.2, 0.2, 1)))
    origins = np.concatenate([np.arange(n_distinct), copies])
    columns = [column.take(origins) for column in columns]
    return Table(columns, queries, y[origins], target, _draw_weights(rng, len(origins)), origins)


def _draw_weights(rng, n_rows):
    kind = pick(rng, None, None, None, "whole", "uneven", "with zeros", "with zeros")
    if kind is None:
        return None
    if kind == "whole":
        return rng.integers(1, 4, n_rows).astype(float)
    weights = rng.lognormal(0, pick(rng, 0, 0.5, 1.5), n_rows)
    if kind == "with zeros":
        weights[KEPT_ROWS:] *= rng.random(n_rows - KEPT_ROWS) > 0.2
    return weights
