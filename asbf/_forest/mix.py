"""A forest of a few kinds of tree, in the shares that a pilot's held-out predictions choose.

One shape of tree cannot suit both clean and noisy tables. The pilot grows two halves of each kind.
A product of one half's residuals with the other's is free of the trees' own noise, so it gives the
errors of infinite forests, and the halves' difference gives that noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.algebra import product
from .._common.aliases import FloatArray
from .._common.rules import CAPPED_ERRORS, HELD_OUT_ROWS, MOST_PILOTED, SMALL_TABLE, SURE_PILOT
from .._growth.kind import TreeKind
from .._growth.plan import Plan
from .._inference.out_of_bag import HeldOut
from .._input.groups import Groups, count_units
from .._model.grown_tree import GrownTree
from .job import Job, Order, grow

STANDARD, STEPPED = "standard", "stepped"
_TREES = 100  # whose noise counts. The shares must not depend on how far a forest has grown.
_NEXT_TREE, _NEXT_KIND = 0x9E3779B1, 0x7F4A7C15  # odd steps between the seeds of the pilot


class Mix(NamedTuple):
    """The kinds of tree by name, their shares, and the seed of the pilot that chose those."""

    kinds: dict[str, TreeKind]
    shares: list[float]
    seed: int

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.kinds, self.shares, strict=True))

    def order_trees(self, seeds: Sequence[int]) -> list[Order]:
        """Return an order for each seed. The pilot's trees serve first, as far as they are wanted.

        The kinds take turns, so that the first trees, however many, are in these shares.
        """
        kinds, n_trees = [*self.kinds.values()], len(seeds)
        dues = (np.arange(n_trees) + 0.5) / np.maximum(self.shares, 1e-200)[:, None]
        turns = [divmod(at, n_trees) for at in np.argsort(dues, None, "stable")[:n_trees].tolist()]
        size = MOST_PILOTED if len(kinds) > 1 else 0
        return [
            _pilot_order(kinds, self.seed, at, turn) if turn < size else Order(kinds[at], seed)
            for (at, turn), seed in zip(turns, seeds, strict=True)
        ]


def list_kinds(standard: Plan, n_features: int) -> dict[str, TreeKind]:
    """Return the distinct kinds by name. A setting that the user gave holds for all of them."""
    kind, settings = standard.kind, standard.settings
    usual: dict[str, Any] = {
        "min_samples_leaf": settings["min_samples_leaf"],
        "max_features": settings["max_features"],
        "honest_fraction": standard.sampling.honest_fraction,
        "splitter": "best",
    }
    kinds, seen = {STANDARD: kind}, [dict[str, Any]()]
    for variant in standard.rules.mix if settings["degree"] == 1 and standard.holds_out else ():
        wanted = usual | {
            "min_samples_leaf": max(
                variant.least_leaf, round(variant.leaf * settings["min_samples_leaf"])
            ),
            "max_features": min(math.ceil(variant.features * settings["max_features"]), n_features),
            "splitter": variant.splitter,
        }
        if variant.honest_fraction and settings["honest"]:
            wanted["honest_fraction"] = variant.honest_fraction
        own: dict[str, Any] = {
            name: value
            for name, value in wanted.items()
            if getattr(kind, name) == "auto" and value != usual[name]
        }
        if own not in seen:
            kinds[variant.name] = replace(kind, **own)
            seen.append(own)
    if standard.ramped_columns and kind.degree == "auto":
        kinds[STEPPED] = replace(kind, degree=0, ridge="auto")
    return kinds


def essential_kinds(kinds: dict[str, TreeKind]) -> dict[str, TreeKind]:
    """Return those that even a small forest needs. Ramps cannot follow a step; cuts can."""
    return {name: kind for name, kind in kinds.items() if name in (STANDARD, STEPPED)}


def rows_to_hold_out(n_rows: int, copies: Groups | None = None) -> NDArray[np.intp]:
    """Return all rows that have no ``copies``, or as many as are enough, whatever the seed."""
    rows = np.random.RandomState(0).permutation(n_rows)
    if copies is not None:
        rows = rows[np.bincount(copies)[copies[rows]] == 1]
    return np.sort(rows[: np.clip(n_rows // 10, *HELD_OUT_ROWS)])


def run_pilot(job: Job, kinds: list[TreeKind], held_out: HeldOut, seed: int) -> list[float]:
    """Return the kinds' shares.

    Where a few rows hold most of the error, a few trees can mislead. Then the kinds that are still
    in the running get twice as many.
    """
    size, running = 8 if len(job.data.y) < SMALL_TABLE else 4, list(range(len(kinds)))
    while True:
        orders = [[_pilot_order(kinds, seed, at, turn) for turn in range(size)] for at in running]
        grow(job, [order for of_kind in orders for order in of_kind])
        trees, plans = (
            [grow(job, of_kind) for of_kind in orders],
            [job.plan(kinds[at]) for at in running],
        )
        shares = np.zeros(len(kinds))
        shares[running], standard_error = _judge(trees, plans, held_out, job.n_jobs)
        running = [at for at in running if shares[at] or not at]
        if standard_error < SURE_PILOT or len(running) == 1 or size == MOST_PILOTED:
            return list(shares.round(2).tolist())
        size *= 2


def _judge(
    trees: list[list[GrownTree]], plans: list[Plan], held_out: HeldOut, n_jobs: int | None
) -> tuple[FloatArray, float]:
    data, rules = held_out.data, plans[0].rules
    halves = held_out.means([own[half::2] for half in (0, 1) for own in trees], n_jobs)
    halves = halves.reshape(2, len(trees), *halves.shape[1:])
    y, size = data.scaled_y[held_out.rows], len(trees[0]) / 2
    units = np.ones(y.shape[1])
    if plans[0].settings["scale_outputs"]:
        units = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), 1)
    # How many trees stand behind a half's prediction, where there is one.
    n_behind = np.array([size * _chance_to_hold_out(plan) for plan in plans])
    n_behind /= (~np.isnan(halves[..., 0])).mean(axis=(0, 2)).clip(1e-9)
    n_leaves = np.array([[each.core.n_leaves for each in own] for own in trees]).mean(axis=1)
    counts = (~np.isnan(halves)).sum(axis=(0, 1))
    predicted = np.where(counts, np.nansum(halves, axis=(0, 1)) / counts.clip(1), y)
    targets, weights = plans[0].loss.as_squares(y, predicted)
    return choose_shares(
        halves / units,
        targets / units,
        data.information(held_out.rows) * weights,
        n_behind.clip(1, size),
        rules.leaf_price * 10 * n_leaves / data.n_whole,
        rules.pilot_doubt,
    )


def pilot_seed_of(first_seed: int, shares: Sequence[float]) -> int:
    """Return the seed of an earlier pilot, given that of its forest's first tree."""
    return (first_seed - int(np.argmax(shares)) * _NEXT_KIND) % 2**32


def _chance_to_hold_out(plan: Plan) -> float:
    sampling = plan.sampling
    if not sampling.leaves_rows_out:
        return sampling.honest_fraction
    drawn = sampling.n_draws / count_units(sampling.groups, sampling.n_rows)
    return 1 / (1 + drawn * (1 + drawn / 2)) if sampling.bootstrap else 1 - drawn


def _pilot_order(kinds: list[TreeKind], seed: int, place: int, turn: int) -> Order:
    return Order(kinds[place], (seed + place * _NEXT_KIND + turn * _NEXT_TREE) % 2**32)


def choose_shares(
    halves: FloatArray,
    y: FloatArray,
    weights: FloatArray,
    trees_per_row: FloatArray,
    prices: FloatArray,
    doubt: float,
) -> tuple[FloatArray, float]:
    """Return the shares of least squared error, and the relative standard error of the comparison.

    ``halves`` has the held-out predictions of y as (2, kinds, rows, outputs), with NaN where there
    is none. Each is a mean of about ``trees_per_row`` trees. A kind's price is the share of the
    error that it is worth paying to have none of it.
    """
    n_kinds, known = halves.shape[1], ~np.isnan(halves[..., :1])
    usable = np.all(known.any(axis=1), axis=(0, 2))
    equal = np.full(n_kinds, 1 / n_kinds)
    if not usable.any():
        return equal, 0.0
    halves, known, y = halves[:, :, usable], known[:, :, usable], y[usable]
    shares = weights[usable]
    # A kind without a prediction takes the others' mean, which favours none.
    others = np.nansum(halves, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
    residuals = (np.where(known, halves, others) - y) * np.sqrt(shares / shares.sum())[:, None]
    # No row may count for more than the worst but a few, or one alone could pick the winner.
    sizes = np.square(residuals).mean(axis=(0, 1, 3)).clip(1e-300)
    most = np.sort(sizes)[-1 - int(CAPPED_ERRORS * len(sizes))]
    residuals *= np.sqrt(np.minimum(most / sizes, 1))[:, None]
    first, second = residuals.reshape(2, n_kinds, -1)
    products = product(first, second.T)
    errors = (products + products.T) / 2
    noise = np.square(first - second).sum(axis=1) / 2 * trees_per_row
    size = max(errors.mean(), 0) + noise.mean() / _TREES
    # Each row's part in how a kind differs from the kinds' mean gives the standard error of that.
    mean = residuals.mean(axis=1, keepdims=True)
    parts = ((residuals - mean) * mean[::-1]).sum(axis=3).mean(axis=0)
    standard_error = np.sqrt(np.square(parts).sum(axis=1)).mean()
    quadratic = errors + doubt * standard_error * np.eye(n_kinds)
    found = _minimise_on_simplex(quadratic, noise / _TREES + size * prices, equal)
    least = (np.diag(errors).clip(0) + noise / _TREES).min()
    return found, float(standard_error / max(least, 1e-300))


def _minimise_on_simplex(
    quadratic: FloatArray, linear: FloatArray, start: FloatArray
) -> FloatArray:
    """Minimise w'Qw + l'w by moving weight between the pair of entries whose slopes differ most."""
    shares = start.copy()
    for _ in range(20 * len(shares)):
        slopes = 2 * (quadratic * shares).sum(axis=1) + linear
        giver, taker = np.where(shares > 0, slopes, -np.inf).argmax(), slopes.argmin()
        bend = quadratic[giver, giver] + quadratic[taker, taker] - 2 * quadratic[giver, taker]
        if not (gap := slopes[giver] - slopes[taker]) > 0:
            break
        step = shares[giver] if gap >= 2 * bend * shares[giver] else gap / (2 * bend)
        shares[giver] -= step
        shares[taker] += step
        if step < 1e-4 and shares[giver]:
            break
    return shares
