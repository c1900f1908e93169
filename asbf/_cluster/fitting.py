"""A fit on a cluster: survey the table, draw the pools, run one pilot, and grow the trees."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import dask
import distributed
import numpy as np

from .._common.aliases import FloatArray
from .._common.limits import MAX_ROWS
from .._common.progress import progress
from .._common.rules import SAMPLES_PER_POOL, TREES_PER_POOL
from .._forest.classes import Classes
from .._forest.core import Forest, Request, Start, choose, count_judges, finish, start
from .._forest.job import Order, grow
from .._forest.seeds import draw_seeds
from .._forest.task import Task
from .._growth.kind import TreeKind
from .._input.labels import weigh_rows
from .._input.schema import read_training_features
from .._losses.catalogue import lift_zeros, make_loss
from .._losses.loss import Loss
from .._model.grown_tree import GrownTree
from .._model.model import Model
from . import pools
from .partitions import Survey, list_partitions, survey
from .pools import Piece


class Pilot(NamedTuple):
    """What the first pool decides for all."""

    orders: list[Order]
    forest: Forest  # which has yet to get its trees


class Batch(NamedTuple):
    """The trees of one pool."""

    trees: list[GrownTree]
    descriptions: list[dict[str, Any]]


def current_client() -> Any:
    """Return the default client."""
    try:
        return distributed.get_client()
    except ValueError:
        raise RuntimeError(
            "There is no Dask client. Start one first, as with distributed.Client()."
        ) from None


def fit_on_cluster(
    request: Request,
    make_task: Callable[[list[Any]], Classes] | None,
    X: Any,
    y: Any,
    sample_weight: Any,
) -> Forest:
    """Grow a forest. A classifier gives what makes its task, once the classes are known."""
    parts, client = list_partitions(X, y, sample_weight), current_client()
    marks, n_trees = request.kind.categorical_features, request.n_trees
    with progress(1, "Surveying the table", request.is_shown) as advance:
        table = client.compute(survey(parts, marks, make_task is not None)).result()
        advance()
    if table.X is None:
        raise ValueError("X has no rows of nonzero weight.")
    try:
        schema = read_training_features(table.X, marks)[1]
    except ValueError as error:
        raise ValueError(f"Among a few rows drawn from the partitions: {error}") from error
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    kind, n_rows = _for_pools(request, table, workers)
    n_given, n_kept = np.sum(table.sizes, axis=0).tolist()
    task = Task() if make_task is None else make_task([table.y])
    if isinstance(task, Classes) and n_rows < n_kept:
        task = _weigh_by_all_rows(task, table)
    seeds, firsts = draw_seeds(request.random_state, n_trees + 1), range(0, n_trees, TREES_PER_POOL)
    reader = pools.Reader(schema, table.y if make_task else None, seeds.pop())
    samples = pools.draw_pools(parts, table.sizes, reader, n_rows, len(firsts))
    least_means = None
    if make_task is None:
        _loss_of(request).check(table.y)
        least_means = table.y.max(axis=0, keepdims=True) / n_kept
    work = _Work(replace(request, kind=kind), task, reader, n_given, least_means)
    shared = dask.delayed(work, traverse=False)
    pilot = dask.delayed(_Work.pilot)(shared, samples[0], seeds)
    tasks = [
        dask.delayed(_Work.grow)(shared, pilot, pool, first)
        for pool, first in zip(samples, firsts, strict=True)
    ]
    (_, forest), *batches = _gather(client, [pilot, *tasks], n_trees, request.is_shown)
    trees = [tree for batch in batches for tree in batch.trees]
    return forest._replace(
        model=Model.mean_of(schema, trees, forest.model.last_step),
        descriptions=[description for batch in batches for description in batch.descriptions],
    )


def _loss_of(request: Request) -> Loss:
    return make_loss(request.kind.criterion, request.kind.tweedie_power, request.rules)


def _for_pools(request: Request, table: Survey, workers: list[Any]) -> tuple[TreeKind, int]:
    """Make the parameters that speak of all rows speak of a pool, and return its size too."""
    kind, n_rows = request.kind, sum(kept for _, kept in table.sizes)
    if (size := kind.max_samples) is None:
        n_outputs = len(table.y) if table.totals is not None else table.y.shape[1]
        most = pools.largest_pool(workers, table.X.shape[1] + n_outputs, request.n_trees)
        size = None if n_rows <= most else most // SAMPLES_PER_POOL
    elif not isinstance(size, Integral):
        size = max(1, int(size * n_rows + 1e-9))
    counts: dict[str, Any] = {"max_samples": size}
    for name, least in ("min_samples_leaf", 1), ("min_samples_split", 2):
        if not isinstance(share := getattr(kind, name), (str, Integral)):
            counts[name] = max(math.ceil(share * n_rows - 1e-9), least)
    pool_size = n_rows if size is None else min(n_rows, SAMPLES_PER_POOL * size)
    return replace(kind, **counts), int(pool_size)


def _weigh_by_all_rows(task: Classes, table: Survey) -> Classes:
    if task.class_weight in (None, "balanced_subsample"):
        return task
    codes = np.arange(len(table.y))[:, None]
    factors = weigh_rows(task.class_weight, task.classes, codes, table.totals) / table.totals
    return replace(task, class_weight=dict(zip(table.y.tolist(), factors.tolist(), strict=True)))


def _gather(client: Any, tasks: list[Any], n_trees: int, is_shown: bool) -> list[Any]:
    futures = client.compute(tasks)
    try:
        with progress(n_trees, "Growing trees", is_shown) as advance:
            for place, future in enumerate(distributed.as_completed(futures[1:], loop=client.loop)):
                if future.status == "error":
                    future.result()
                advance(min(TREES_PER_POOL, n_trees - place * TREES_PER_POOL))
        return [future.result() for future in futures]
    finally:
        client.cancel(futures)


@dataclass(frozen=True)
class _Work:
    """The steps that the workers take."""

    request: Request
    task: Task
    reader: pools.Reader
    n_given: int
    least_means: FloatArray | None  # that y can have over all rows, if it holds numbers

    def pilot(self, pool: list[Piece], seeds: list[int]) -> Pilot:
        """Choose the mix and the last step."""
        job, kind, _ = started = self._start(pool)
        mix = choose(started, seeds[0], len(seeds))
        orders = mix.order_trees(seeds)
        judges = grow(job, orders[: count_judges(job, orders)])
        model = Model(job.data.schema, (), finish(started, judges, len(seeds)))
        n_outputs = self.task.count_outputs(job.data)
        return Pilot(orders, Forest(model, mix.by_name, job.plan(kind).description, [], n_outputs))

    def grow(self, pilot: Pilot, pool: list[Piece], first: int) -> Batch:
        """Grow a pool's share of the trees."""
        job, orders = self._start(pool).job, pilot.orders[first : first + TREES_PER_POOL]
        trees = grow(job, orders)
        return Batch(trees, [job.plan(order.kind).description for order in orders])

    def _start(self, pieces: list[Piece]) -> Start:
        X, y, weights, positions = map(np.concatenate, zip(*pieces, strict=True))
        if self.least_means is not None:
            y = lift_zeros(y, _loss_of(self.request), self.least_means)
        data = self.task.assemble(X, y, weights, self.reader.schema)
        if len(y) < self.n_given <= MAX_ROWS:
            kept = positions if data.kept is None else positions[data.kept]
            data = replace(data, kept=kept, n_given=self.n_given)
        return start(data, self.task, self.request)
