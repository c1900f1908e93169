"""A fit on a cluster: survey the table, draw the pools, run one pilot, and grow the trees."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import dask
import distributed
import numpy as np
from sklearn.base import is_classifier

from .._common.progress import Progress
from .._common.rules import CALIBRATION_TREES, FEWEST_MIXED, SAMPLES_PER_POOL, TREES_PER_POOL
from .._common.warn import warn_user
from .._estimators import mix
from .._estimators.base import Fit, Report
from .._estimators.ensemble import join
from .._estimators.growing import Order, draw_seeds, grow_missing, grow_trees
from .._estimators.single_tree import make_members
from .._growth.idle import warn_of_idle_settings
from .._growth.kind import TreeKind
from .._input.labels import weigh_rows
from .._input.schema import read_training_features
from .._input.training_data import assemble
from .._model.last_steps import Probabilities
from .._polynomial.targets import describe_winsorising
from . import pools
from .partitions import Survey, list_partitions, survey
from .pools import Piece

_NEEDS_ALL_ROWS = "oob_score", "inference", "warm_start"


class Pilot(NamedTuple):
    """What the first pool decides for all."""

    kinds: list[TreeKind]
    orders: list[Order]
    report: Report
    last_step: Probabilities | None


def current_client() -> Any:
    """Return the default client."""
    try:
        return distributed.get_client()
    except ValueError:
        raise RuntimeError(
            "There is no Dask client. Start one first, as with distributed.Client()."
        ) from None


def fit_on_cluster(forest: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Fit, Report]:
    """Grow the trees of an unfitted local estimator, whose parameters are settled on the way."""
    forest._check_parameters()
    for name in _NEEDS_ALL_ROWS:
        if getattr(forest, name, False):
            raise ValueError(f"{name} needs all training rows in one place, so not on Dask.")
    parts, client = list_partitions(X, y, sample_weight), current_client()
    of_classes, n_trees = is_classifier(forest), forest.n_estimators
    with Progress(1, "Surveying the table", forest.verbose > 0) as progress:
        found = client.compute(survey(parts, forest.categorical_features, of_classes)).result()
        progress.advance()
    if found.X is None:
        raise ValueError("X has no rows of nonzero weight.")
    try:
        schema = read_training_features(found.X, forest.categorical_features)[1]
    except ValueError as error:
        raise ValueError(f"Among a few rows drawn from the partitions: {error}") from error
    classes, seeds = found.y if of_classes else None, draw_seeds(forest.random_state, n_trees + 1)
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    n_rows = _settle(forest, found, workers)
    starts = range(0, n_trees, TREES_PER_POOL)
    reader = pools.Reader(schema, classes, seeds.pop())
    samples = pools.draw_pools(parts, found.sizes, reader, n_rows, len(starts))
    work = _Work(forest, reader, *np.sum(found.sizes, axis=0).tolist())
    shared = dask.delayed(work, traverse=False)
    pilot = dask.delayed(_Work.pilot)(shared, samples[0], seeds, found.y)
    batches = [
        dask.delayed(_Work.grow)(shared, pilot, *own) for own in zip(samples, starts, strict=True)
    ]
    settled, *grown = _gather(client, [pilot, *batches], n_trees, forest.verbose > 0)
    for message in [message for _, message in grown if message][:1]:
        warn_user(message)
    warn_of_idle_settings(TreeKind.of(forest), settled.report["degree_"], forest._USUAL_FRACTION)
    members = [member for own, _ in grown for member in own]
    for member in members:  # Each came with a copy.
        member._fit = replace(member._fit, model=replace(member._fit.model, schema=schema))
    return join(schema, members, settled.last_step), settled.report


def _settle(forest: Any, found: Survey, workers: list[dict[str, Any]]) -> int:
    """Make the parameters that speak of all rows speak of a pool, and return its size."""
    n_rows, size = sum(kept for _, kept in found.sizes), forest.max_samples
    if size is None:
        n_outputs = len(found.y) if found.totals is not None else found.y.shape[1]
        most = pools.largest_pool(workers, found.X.shape[1] + n_outputs, forest.n_estimators)
        size = None if n_rows <= most else most // SAMPLES_PER_POOL
    elif not isinstance(size, Integral):
        size = max(1, int(size * n_rows + 1e-9))
    forest.set_params(max_samples=size)
    for name in "min_samples_leaf", "min_samples_split":
        if not isinstance(share := getattr(forest, name), (str, Integral)):
            least = 1 + (name == "min_samples_split")
            setattr(forest, name, max(math.ceil(share * n_rows - 1e-9), least))
    if found.totals is not None and forest.class_weight not in (None, "balanced_subsample"):
        codes = np.arange(len(found.y))[:, None]
        factors = weigh_rows(forest.class_weight, [found.y], codes, found.totals) / found.totals
        forest.class_weight = dict(zip(found.y.tolist(), factors.tolist(), strict=True))
    return int(n_rows if size is None else min(n_rows, SAMPLES_PER_POOL * size))


def _gather(client: Any, tasks: list[Any], n_trees: int, is_shown: bool) -> list[Any]:
    futures = client.compute(tasks)
    try:
        with Progress(n_trees, "Growing trees", is_shown) as progress:
            for future in distributed.as_completed(futures[1:], loop=client.loop):
                if future.status == "error":
                    future.result()
                progress.advance(min(TREES_PER_POOL, n_trees - progress.done))
        return [future.result() for future in futures]
    finally:
        client.cancel(futures)


class _Work:
    """The tasks that the workers run. A classifier's pools hold the codes of its ``classes``."""

    def __init__(self, forest: Any, reader: pools.Reader, n_given: int, n_kept: int) -> None:
        self.forest, self.reader, self.n_given, self.n_kept = forest, reader, n_given, n_kept
        self.classes: Any = reader.classes

    def pilot(self, pool: list[Piece], seeds: list[int], extremes: Any) -> Pilot:
        """Choose the mix and the calibration. The ``extremes`` of y are those of all rows."""
        forest, (grower, held_out) = self.forest, self._start(pool)
        if self.classes is None:
            grower.plans[0].loss.check(extremes)
        kinds = forest._add_kinds(grower, {}, forest.n_estimators < FEWEST_MIXED)
        shares, grown = [1.0], dict[Order, Any]()
        if len(kinds) > 1:
            shares, grown = mix.run_pilot(grower, held_out, seeds[0], forest.n_jobs)
        orders, step = mix.order_trees(shares, seeds, seeds[0]), None
        n_outputs = 1 if self.classes is not None else extremes.shape[1]
        report = forest._describe(grower, n_outputs, dict(zip(kinds, shares, strict=True)))
        if self.classes is not None:
            trees = grow_missing(grower, orders[:CALIBRATION_TREES], grown, forest.n_jobs)
            step = forest._last_step([self.classes], trees, 0, held_out, len(orders))
            report["n_classes_"] = len(self.classes)
        return Pilot(list(kinds.values()), orders, report, step)

    def grow(self, pilot: Pilot, pool: list[Piece], start: int) -> tuple[list[Any], str | None]:
        """Return a pool's trees, and any warning about its targets."""
        grower, orders = self._start(pool)[0], pilot.orders[start : start + TREES_PER_POOL]
        for kind in pilot.kinds[1:]:
            grower.add(kind)
        trees = grow_trees(grower, orders, self.forest.n_jobs)
        message = describe_winsorising(grower.data, [each.core.polynomials for each in trees])
        return make_members(self.forest._TREE, grower, orders, trees, self.classes), message

    def _start(self, pieces: list[Piece]) -> Any:
        pool = replace(self.reader.join(pieces, self.n_given), drawn_from=self.n_kept)
        if self.classes is None:
            return self.forest._start_growth(pool)
        codes = pool.y.astype(np.intp)
        weights = weigh_rows(self.forest.class_weight, [self.classes], codes, pool.weights)
        own = replace(assemble(pool.X, pool.y, weights, pool.schema), drawn_from=self.n_kept)
        if pool.kept is not None:
            kept = pool.kept if own.kept is None else pool.kept[own.kept]
            own = replace(own, kept=kept, n_given=pool.n_given)
        return self.forest._start_growth(own, [self.classes])
