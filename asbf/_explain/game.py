"""One tree as the Shapley kernels read it: a game whose players are the columns that it uses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .._common.nodes import Nodes
from .._polynomial.record import Polynomials
from .._tree import Tree


class Game(NamedTuple):
    """Columns are numbered by their place in `columns`. Leaves come in the order of their nodes.

    A leaf's output is ``unit * (centre + clip(intercept + slopes . terms, *bounds))``. Taking out
    the centre, which no Shapley value depends on, keeps an offset in y from costing digits.
    """

    nodes: Nodes
    columns: NDArray[np.intp]  # of X
    feature: NDArray[np.int32]  # by node
    parents: NDArray[np.int32]
    shares: FloatArray  # by node: of its parent's weight
    longest: int  # no path has more distinct columns
    leaves: NDArray[np.int32]
    degree: int
    polynomials: Polynomials | None
    owners: NDArray[np.int32]  # by input: its column
    slopes: FloatArray  # (leaves, outputs, terms)
    intercepts: FloatArray  # (leaves, outputs)
    bounds: FloatArray  # (leaves, outputs, 2)
    origins: FloatArray | None  # as in `Polynomials`, like the next
    means: NDArray[np.floating] | None
    centre: FloatArray  # by output, like the next
    unit: FloatArray


def make_game(tree: Tree) -> Game:
    """Describe a tree, sharing its largest arrays."""
    nodes, record = tree.nodes, tree.polynomials
    cuts, leaves = np.flatnonzero(nodes.left >= 0), np.flatnonzero(nodes.left < 0)
    parents = np.zeros(tree.node_count, np.int32)
    parents[nodes.left[cuts]] = parents[nodes.left[cuts] + 1] = cuts
    if record is None:
        bounds = np.broadcast_to([-np.inf, np.inf], (len(leaves), tree.n_outputs, 2))
        unit = np.ldexp(0.5, np.frexp(np.abs(nodes.value).max(axis=0))[1])
        intercepts, slopes = nodes.value[leaves] / unit, np.empty((len(leaves), len(unit), 0))
        read = np.empty(0, np.int32)
    else:
        unit, intercepts, slopes = record.scale, record.intercepts, record.slopes
        read, bounds = record.own_design.columns, record.limits(tree.low, tree.high)
    columns = np.union1d(nodes.feature[cuts], read).astype(np.intp)
    is_zero = ~bounds.any(axis=2)  # The kernels pass over such leaves.
    centre = np.where(is_zero.any(axis=0), 0, nodes.value[0] / unit)
    return Game(
        nodes=nodes,
        columns=columns,
        feature=np.searchsorted(columns, nodes.feature).astype(np.int32),
        parents=parents,
        shares=_shares(tree, cuts),
        longest=min(tree.max_depth, len(columns)),
        leaves=leaves.astype(np.int32),
        degree=tree.degree,
        polynomials=record,
        owners=np.searchsorted(columns, read).astype(np.int32),
        slopes=slopes,
        intercepts=np.ascontiguousarray(intercepts - centre),
        bounds=np.ascontiguousarray(bounds - centre[:, None]),
        origins=None if record is None else record.origins,
        means=None if record is None else record.means,
        centre=centre,
        unit=unit,
    )


def _shares(tree: Tree, cuts: NDArray[np.intp]) -> FloatArray:
    children = tree.nodes.left[cuts, None] + np.arange(2)
    weights = tree.relative_weights[children].astype(np.float64)
    weights[~weights.any(axis=1)] = 1
    shares = np.ones(tree.node_count)
    shares[children] = weights / weights.sum(axis=1, keepdims=True)
    return shares
