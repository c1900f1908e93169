"""From seeds to grown trees, on joblib's workers. Every forest, search and mix grows them so."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from .._common.parallel import count_workers, run_tasks
from .._growth.grower import Grower, TreeArrays
from .._model.grown_tree import GrownTree
from .._model.last_steps import Clip
from .._sampling.sample import Sample

# Small trees are grown in batches, so that a task covers about this many values of X.
_VALUES_PER_TASK = 200_000


class Order(NamedTuple):
    """One tree that is wanted."""

    kind: int  # its place among the grower's
    seed: int


def draw_seeds(random_state: Any, n: int) -> list[int]:
    """Return the seeds of n trees. For one int, the first seeds are the same whatever n is."""
    seeds = check_random_state(random_state).randint(2**32, size=n, dtype=np.uint32)
    return [int(seed) for seed in seeds]


def choose_seed(random_state: Any) -> int:
    """Return one seed. An int is its own, so that a forest's tree can be grown again alone."""
    is_seed = isinstance(random_state, Integral)
    return int(random_state) if is_seed else draw_seeds(random_state, 1)[0]


def grow_trees(
    grower: Grower,
    orders: Sequence[Order],
    n_jobs: int | None,
    advance: Callable[[int], object] = lambda n_trees: None,
) -> list[GrownTree]:
    """Return a tree for each order."""
    size = len(orders) // (8 * count_workers(n_jobs))
    size = max(min(size, _VALUES_PER_TASK // (grower.data.X.size + 1)), 1)
    tasks = []
    for kind in range(len(grower.plans)):
        seeds = [order.seed for order in orders if order.kind == kind]
        tasks += [(grower, kind, seeds[at : at + size]) for at in range(0, len(seeds), size)]
    y_ranges = [
        Clip(*whole) if plan.kind.clip and not np.array_equal(own, whole) else None
        for plan, own in zip(grower.plans, grower.tree_ranges, strict=True)
        for whole in [grower.range_of(plan)]
    ]
    waiting, grown = iter(sorted(orders, key=lambda order: order.kind)), {}

    def collect(batch: list[TreeArrays]) -> None:
        for arrays in batch:
            order = next(waiting)
            plan = grower.plans[order.kind]
            grown[order] = GrownTree(
                grower.finish(order.kind, arrays),
                Sample(plan.sampling, order.seed, grower.data.kept, plan.settings["honest"]),
                plan.loss,
                plan.directions,
                y_ranges[order.kind],
                grower.mirrored,
                grower.impurity_factor,
                plan.rules.even_importances,
            )
        advance(len(batch))

    run_tasks(Grower.grow, tasks, n_jobs, collect)
    return [grown[order] for order in orders]


def grow_missing(
    grower: Grower,
    orders: Sequence[Order],
    grown: dict[Order, GrownTree],
    n_jobs: int | None,
    advance: Callable[[int], object] = lambda n_trees: None,
) -> list[GrownTree]:
    """Return a tree for each order. Those that ``grown`` lacks are grown, and added to it."""
    missing = [order for order in orders if order not in grown]
    advance(len(orders) - len(missing))
    grown |= zip(missing, grow_trees(grower, missing, n_jobs, advance), strict=True)
    return [grown[order] for order in orders]
