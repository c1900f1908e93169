"""Random samples from across the partitions, each small enough for one worker.

A few trees share a pool, and each draws half of it. So they share its sorting, far fewer rows
travel than with a sample for each tree, and every tree leaves rows out on which it can be judged.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from numpy.typing import NDArray

from .._common.rules import BYTES_PER_TREE, BYTES_PER_VALUE, LARGEST_POOL
from .._input.doubts import without_doubts
from .._input.folds import take_rows
from .._input.labels import encode
from .._input.schema import Schema
from .partitions import read_partition

# Until a pool is used, Dask can weigh and spill its pieces.
Piece = list[NDArray[Any]]  # some rows' X, y, weights and positions in the whole table


def largest_pool(workers: list[dict[str, Any]], n_columns: int, n_trees: int) -> int:
    """Return how many rows fit. It is a power of two, so similar clusters grow the same forest."""
    memory = min((worker["memory_limit"] or math.inf) / worker["nthreads"] for worker in workers)
    n_rows = memory / (BYTES_PER_VALUE * n_columns + BYTES_PER_TREE * n_trees)
    return int(2 ** int(math.log2(max(min(n_rows, LARGEST_POOL), 2))))


@dataclass(frozen=True)
class Reader:
    """Turns the chosen rows of a partition into numbers."""

    schema: Schema
    classes: NDArray[Any] | None
    seed: int

    def cut(self, place: int, part: Any, size: Any, start: int, counts: Any) -> list[Piece | None]:
        """Draw so many rows for each pool. ``size`` is what the survey found."""
        rows = read_partition(place, part, self.classes is not None)
        if rows is None or len(kept := np.flatnonzero(rows.weights)) != size[1]:
            raise ValueError(
                f"Partition {place} changed between two passes over the table. Seed whatever is "
                "random in it, or save it first."
            )
        rng = np.random.default_rng([self.seed, place])
        picks = [kept[np.sort(rng.choice(len(kept), n, replace=False))] for n in counts]
        used = np.unique(np.concatenate(picks))
        try:
            with without_doubts():  # The survey has raised them, once.
                X = self.schema.read(take_rows(rows.X, used), "fit")
        except ValueError as error:
            raise ValueError(f"Among the rows drawn from partition {place}: {error}") from error
        y = rows.y[used]
        y = y if self.classes is None else encode(y, self.classes)[1][:, None]
        columns = X, y, rows.weights[used], start + used
        places = (np.searchsorted(used, picked) for picked in picks)
        return [[column[at] for column in columns] if len(at) else None for at in places]


def draw_pools(
    parts: list[Any], sizes: list[tuple[int, int]], reader: Reader, n_rows: int, n_pools: int
) -> list[list[Any]]:
    """Return the delayed pieces of so many pools, each a simple random sample of ``n_rows``."""
    ends, rng = np.cumsum(sizes, axis=0), np.random.default_rng(reader.seed)
    draws = (np.sort(rng.choice(ends[-1, 1], n_rows, replace=False)) for _ in range(n_pools))
    counts = np.diff([np.searchsorted(drawn, ends[:, 1]) for drawn in draws], prepend=0)
    shared = dask.delayed(reader, traverse=False)
    pieces: list[list[Any]] = [[] for _ in range(n_pools)]
    for place in np.flatnonzero(counts.any(axis=0)).tolist():
        start, by_pool = int(ends[place, 0]) - sizes[place][0], counts[:, place]
        cut = dask.delayed(Reader.cut)(shared, place, parts[place], sizes[place], start, by_pool)
        for pool in np.flatnonzero(by_pool).tolist():
            pieces[pool].append(cut[pool])
    return pieces
