"""Predictions of the training rows that their own y has not touched.

A tree that drew a sample predicts the rows that it did not draw. An honest tree that took every
row predicts its estimation rows, each as if it were absent: their y chose no cut, so only the
nodes' values have to do without it. All of this is worked out from the fitted trees.
With groups only the first way serves, and a tree draws or leaves out a group as a whole.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import run_tasks
from .._input.groups import Groups
from .._input.training_data import TrainingData
from .._prediction.average import average_trees
from .._sampling.draw import ESTIMATION_ROLE
from .._sampling.sample import Sampling
from .._tree import Predictor
from .grown_tree import GrownTree
from .held_out_polynomials import held_out_polynomials
from .held_out_targets import HeldOutTargets
from .held_out_values import held_out_values
from .node_rows import Mismatch, NodeRows

_OTHER_DATA = (
    "A tree in estimators_ was grown on other rows, targets or weights than those of the last "
    "fit, so it is not known which rows it has seen. oob_score and inference need the same data "
    "for every tree: fit afresh with warm_start=False, or do without them."
)


def check_out_of_bag(honest: bool, sampling: Sampling) -> None:
    """Refuse trees that could leave no row out."""
    if sampling.groups is not None and not sampling.leaves_rows_out:
        raise ValueError(
            "Out of bag estimation only available if some groups are left out, but max_samples "
            "gives every tree all of them. For oob_score, quantiles or intervals, lower "
            "max_samples or leave it at None."
        )
    if not (honest or sampling.leaves_rows_out):
        raise ValueError(
            "Out of bag estimation only available if some rows are left out, but with honest=False "
            "every row chooses the cuts of every tree. For oob_score, quantiles or intervals, set "
            "bootstrap=True, max_samples=0.8 or honest=True."
        )


def can_hold_out(grown: GrownTree) -> bool:
    """Return whether there can be rows whose y chose none of this tree's cuts."""
    sampling = grown.sample.sampling
    return sampling.leaves_rows_out or (grown.sample.honest and sampling.groups is None)


def warn_of_gaps(held_out: FloatArray, values: str, stacklevel: int) -> None:
    """Warn if `hold_out` left some rows without their ``values``."""
    if n_gaps := np.isnan(held_out[:, 0]).sum():
        # Users filter this warning by scikit-learn's wording.
        warnings.warn(
            f"Some inputs do not have OOB scores: no tree could leave out {n_gaps} of the "
            f"{len(held_out)} rows. Their {values} are NaN, and the score passes over them. "
            "Raise n_estimators.",
            stacklevel=stacklevel + 1,
        )


def hold_out(trees: Sequence[GrownTree], data: TrainingData, n_jobs: int | None) -> FloatArray:
    """Return each row's mean prediction by the trees that can leave it out, or NaN if none can."""
    for grown in trees:
        check_out_of_bag(grown.sample.honest, grown.sample.sampling)
    totals, counts = np.zeros(data.y.shape), np.zeros((len(data.y), 1))

    def collect(result: tuple[NDArray[np.integer], FloatArray]) -> None:
        rows, predictions = result
        totals[rows] += predictions
        counts[rows] += 1

    bounded = any(_is_bounded(grown) for grown in trees)
    targets = HeldOutTargets(data.scaled_y) if bounded else None
    tasks = [(grown, data, targets) for grown in trees]
    run_tasks(_hold_out_of_tree, tasks, n_jobs, collect, in_place=True)
    return (
        np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0) * data.scale
    )


def restore_rows(
    held_out: FloatArray,
    trees: Sequence[GrownTree],
    data: TrainingData,
    matrix: Matrix,
    n_jobs: int | None,
) -> FloatArray:
    """Add the rows of zero weight, which no tree has seen. ``matrix`` is X with those rows."""
    if data.kept is None:
        return held_out
    absent = np.setdiff1d(np.arange(data.n_given), data.kept)
    whole = np.empty((data.n_given, held_out.shape[1]))
    whole[data.kept] = held_out
    whole[absent] = average_trees([grown.tree for grown in trees], matrix[absent], n_jobs)
    return whole


def find_node_rows(
    grown: GrownTree, data: TrainingData, stop: threading.Event | None = None
) -> NodeRows:
    """Route a tree's estimation rows to its nodes, and check that they are what filled them."""
    tree, sampling = grown.tree, grown.sample.sampling
    if (sampling.n_rows, tree.n_outputs) != data.y.shape:
        raise ValueError(_OTHER_DATA)
    if not np.array_equal(sampling.groups, data.groups):  # type: ignore[arg-type]
        raise ValueError(_OTHER_DATA.replace("other rows, targets or weights", "other groups"))
    copies, roles = grown.sample.draws()
    weights: Any = data.weights
    if sampling.bootstrap:
        weights = copies * (1.0 if weights is None else weights)
    leaves = np.empty((len(roles), 1), np.intp)
    Predictor([tree]).apply(data.X, leaves, stop)
    try:
        nodes = NodeRows(tree, np.where(roles == ESTIMATION_ROLE, leaves[:, 0], -1), weights)
    except Mismatch:
        raise ValueError(_OTHER_DATA) from None
    if not _root_agrees(nodes, data, grown.medians):
        raise ValueError(_OTHER_DATA)
    return nodes


def _root_agrees(nodes: NodeRows, data: TrainingData, medians: bool) -> bool:
    """Return whether these targets and weights give the root what the tree says that it holds."""
    tree, y = nodes.tree, data.scaled_y[nodes.rows]
    weights = np.ones(len(y)) if nodes.weights is None else nodes.weights
    total = weights.sum()
    if abs(total - tree.relative_weights[0]) > 1e-9 * total:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        gaps = y - tree.nodes.value[0] / data.scale
        if not medians:
            error = np.abs((weights * gaps.T).sum(axis=1) / total).max()
        else:
            losses = (weights * np.abs(gaps).T).sum(axis=1) / total
            error = abs((losses / len(losses) * data.scale).sum() - tree.impurity[0])
            error /= data.scale.max()
    # Values below the least normal number have fewer digits.
    return bool(error <= 1e-11 + 1e-322 / data.scale.min())


def _is_bounded(grown: GrownTree) -> bool:
    return grown.tree.polynomials is not None and grown.tree.polynomials.bounds is not None


def _hold_out_of_tree(
    grown: GrownTree, data: TrainingData, targets: HeldOutTargets | None, stop: threading.Event
) -> tuple[NDArray[np.integer], FloatArray]:
    """Return the rows that a tree can leave out, and its predictions of them over y's scale."""
    nodes = find_node_rows(grown, data, stop)
    if grown.sample.sampling.leaves_rows_out:
        rows = np.flatnonzero(grown.sample.draws()[0] == 0)
        predictions = np.zeros((len(rows), data.y.shape[1]))
        if len(rows):
            Predictor([nodes.tree]).average(data.X[rows], predictions, stop)
        if data.groups is not None:
            _clip_to_other_groups(predictions, data.groups[rows], grown, data)
        return rows, predictions / data.scale
    y = data.scaled_y[nodes.rows]
    if len(y) == 1:
        return nodes.rows[:0], y[:0]
    if targets is not None and _is_bounded(grown):
        return nodes.rows, targets.predict(nodes, data.X, stop)
    if nodes.tree.degree:
        return nodes.rows, _polynomials(nodes, data, y, stop)
    medians, directions = grown.medians, grown.directions
    columns = [held_out_values(nodes, column, medians, directions, stop) for column in y.T.copy()]
    return nodes.rows, np.column_stack(columns)


def _clip_to_other_groups(
    predictions: FloatArray, groups: Groups, grown: GrownTree, data: TrainingData
) -> None:
    """Where a tree is held to the range of y, let no group set its own bound."""
    for output, (values, y) in enumerate(zip(predictions.T, data.y.T, strict=True)):
        if (grown.tree.low[output], grown.tree.high[output]) != (y.min(), y.max()):
            continue
        for sign in 1, -1:
            setter = np.asarray(data.groups)[np.argmax(sign * y)]
            bound, own = np.max(sign * y[data.groups != setter]), groups == setter
            values[own] = sign * np.minimum(sign * values[own], bound)


def _polynomials(
    nodes: NodeRows,
    data: TrainingData,
    y: FloatArray,
    stop: threading.Event,
) -> FloatArray:
    predictions = held_out_polynomials(nodes, data.X, y, stop)
    for output, values in enumerate(predictions.T):
        low, high, scale = nodes.tree.low[output], nodes.tree.high[output], data.scale[output]
        if (low, high) == (data.y[:, output].min(), data.y[:, output].max()):
            # Without the row that sets a bound, the runner-up would.
            least, second = np.partition(data.scaled_y[:, output], 1)[:2]
            last_but_one, most = np.partition(data.scaled_y[:, output], -2)[-2:]
            low = np.where(y[:, output] == least, second, least)
            high = np.where(y[:, output] == most, last_but_one, most)
        else:
            with np.errstate(over="ignore"):
                low, high = low / scale, high / scale
        np.clip(values, low, high, out=values)
    return predictions
