"""A forest's fit, step by step. A cluster takes the same steps, on several pools of rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._common.progress import progress
from .._common.rules import FEWEST_MIXED, Rules
from .._growth.kind import TreeKind
from .._growth.plan import groups_copies
from .._inference.out_of_bag import HeldOut, check_out_of_bag
from .._input.repeats import find_copies, is_padded
from .._input.training_data import TrainingData
from .._model.grown_tree import GrownTree
from .._model.last_steps import LastStep
from .._model.model import Model
from .job import Job, grow
from .mix import Mix, essential_kinds, list_kinds, pilot_seed_of, rows_to_hold_out, run_pilot
from .seeds import seeds_of_forest
from .task import Task


@dataclass(frozen=True)
class Request:
    """What a user asks of a forest."""

    kind: TreeKind  # the standard one
    rules: Rules
    n_trees: int
    random_state: Any
    n_jobs: int | None = None
    is_shown: bool = False  # by a progress bar
    holds_out_all: bool = False  # each row will be predicted by the trees that can leave it out
    must_hold_out: bool = False  # so trees that can leave no row out are refused


class Forest(NamedTuple):
    """A fitted model, and what an estimator reports of it."""

    model: Model
    shares: dict[str, float]  # of the kinds of tree, by name
    standard: dict[str, Any]  # the `Plan.description` of the standard kind
    descriptions: list[dict[str, Any]]  # that of each new tree. Those come last in the model.
    n_outputs: int  # the columns of the user's y


class Start(NamedTuple):
    """A job, its standard kind of tree, and the rows that judge its trees."""

    job: Job
    kind: TreeKind
    held_out: HeldOut


def start(data: TrainingData, task: Task, request: Request) -> Start:
    """Make a table ready.

    Copies of a row become a group if they pad the table, or if every row is to be held out.
    Otherwise new rows will repeat them too, and the trees should learn them by heart.
    """
    kind, copies = replace(request.kind, in_forest=True), None
    if request.holds_out_all and kind.honest == "auto":
        kind = replace(kind, honest=True)
    if data.groups is None and groups_copies(kind, request.rules):
        copies = find_copies(data.X, data.y)
    if copies is not None and (request.holds_out_all or is_padded(copies, task.strata(data))):
        data, copies = replace(data, groups=copies), None
    job = Job(data, task, request.rules, request.n_jobs)
    if request.must_hold_out:
        check_out_of_bag(job.plan(kind).settings["honest"], job.plan(kind).sampling)
    return Start(
        job, kind, HeldOut(data, rows_to_hold_out(len(data.y), copies), task.reweigh(data))
    )


def choose(
    started: Start, seed: int, n_trees: int, known: Mapping[str, float] | None = None
) -> Mix:
    """Return the kinds of tree and their shares. Shares that are ``known`` stand in for a pilot."""
    job, standard, held_out = started
    kinds, known = list_kinds(job.plan(standard), job.data.X.shape[1]), known or {}
    if n_trees < FEWEST_MIXED and known.keys() != kinds.keys():
        kinds = essential_kinds(kinds)
    if known.keys() == kinds.keys():
        return Mix(kinds, [*known.values()], seed)
    shares = run_pilot(job, [*kinds.values()], held_out, seed) if len(kinds) > 1 else [1.0]
    return Mix(kinds, shares, seed)


def finish(started: Start, trees: Sequence[GrownTree], n_trees: int) -> LastStep | None:
    """Return the last step of a forest of ``n_trees``, given at least its first `count_judges`."""
    job, _, held_out = started
    judges = trees[: job.task.count_judges(job.data, n_trees)]
    return job.task.last_step(judges, held_out, n_trees, job.n_jobs)


def fit_forest(
    started: Start,
    request: Request,
    earlier: Model | None = None,
    shares: Mapping[str, float] | None = None,
) -> Forest:
    """Grow a forest, or add to an ``earlier`` one. ``shares`` may stand in for a pilot."""
    job, n_trees, kept = started.job, request.n_trees, earlier.grown if earlier else []
    seeds = seeds_of_forest(request.random_state, n_trees, [tree.sample.seed for tree in kept])
    n_new = n_trees - len(kept)
    pilot_seed = pilot_seed_of(seeds[0], [*shares.values()]) if kept and shares else seeds[0]
    with progress(n_new, "Growing trees", request.is_shown and n_new > 0) as advance:
        mix = choose(started, pilot_seed, n_trees if n_new else 0, shares)
        orders = mix.order_trees(seeds)[len(kept) :]
        new = grow(job, orders, advance)
    if started.held_out.has_seen(kept[: job.task.count_judges(job.data, n_trees)]):
        step = finish(started, kept + new, n_trees)
    elif new or earlier is None:  # The earlier trees were grown on other data.
        step = finish(started, new, n_trees)
    else:
        step = earlier.last_step
    return Forest(
        Model.mean_of(job.data.schema, kept + new, step),
        mix.by_name,
        job.plan(started.kind).description,
        [job.plan(order.kind).description for order in orders],
        job.task.count_outputs(job.data),
    )
