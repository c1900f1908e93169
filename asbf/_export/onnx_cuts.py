"""The ONNX operator that finds each row's leaf in each tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.nodes import Nodes
from .._tree import Tree
from .onnx_graph import INT64, ML_DOMAIN, Graph

_MOST_LEAVES = 2**24  # a leaf's number passes through float32
_MODES = np.array([b"BRANCH_LEQ", b"LEAF", b"BRANCH_EQ"], dtype=object)


def write_descent(graph: Graph, X: str, trees: Sequence[Tree]) -> str:
    """Return each leaf's number among its tree's leaves, as (rows, trees)."""
    if max(tree.node_count for tree in trees) > 2 * _MOST_LEAVES:
        raise ValueError(
            f"A tree has more than {_MOST_LEAVES} leaves, which ONNX cannot number exactly. "
            "Raise min_samples_leaf."
        )
    on_labels = [tree.feature[np.isnan(tree.threshold)] for tree in trees]
    labelled = np.unique(np.concatenate(on_labels))
    if len(labelled):
        # onnxruntime rewrites tests for small positive integers, by comparing whole subtrees.
        X = graph.join([X, graph.add("Neg", graph.add("Gather", X, labelled, axis=1))])
    tables = [_list_nodes(tree.nodes, labelled, trees[0].n_features) for tree in trees]
    for number, table in enumerate(tables):
        table["nodes_treeids"] = np.full(len(table["nodes_nodeids"]), number)
        table["target_treeids"] = table["target_ids"] = np.full(
            len(table["target_nodeids"]), number
        )
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    thresholds = joined.pop("thresholds")
    numbers = graph.add(
        "TreeEnsembleRegressor", X, domain=ML_DOMAIN, n_targets=len(trees),
        nodes_values_as_tensor=thresholds, **{name: part.tolist() for name, part in joined.items()},
    )  # fmt: skip
    return graph.add("Cast", numbers, to=INT64)


def _list_nodes(
    nodes: Nodes, labelled: NDArray[np.integer], n_features: int
) -> dict[str, NDArray[Any]]:
    """A cut on a set becomes a chain of tests for equality: the node itself, and some new ones."""
    is_leaf, n_nodes = nodes.left < 0, len(nodes.left)
    sets = np.flatnonzero(np.isnan(nodes.threshold))
    ends = np.zeros(0, np.intp) if nodes.label_ends is None else nodes.label_ends
    sizes = np.diff(ends, prepend=0)
    owners = np.repeat(sets, sizes)  # by label, like `links`
    is_new = np.diff(owners, prepend=-1) == 0
    links = np.where(is_new, n_nodes + np.cumsum(is_new) - 1, owners)

    def extended(values: NDArray[Any], for_links: Any) -> NDArray[Any]:
        values = np.pad(np.where(is_leaf, 0, values), (0, int(is_new.sum())))
        values[links] = for_links
        return values

    away, with_missing = (nodes.left[owners] + (nodes.missing_left[owners] == k) for k in (1, 0))
    onward = np.where(np.roll(is_new, -1), np.roll(links, -1), with_missing)
    modes = extended(np.zeros(n_nodes, np.intp), 2)
    modes[:n_nodes][is_leaf] = 1
    negated = n_features + np.searchsorted(labelled, nodes.feature[owners])
    leaves = np.flatnonzero(is_leaf)
    return {
        "nodes_nodeids": np.arange(len(modes)),
        "nodes_modes": _MODES[modes],
        "nodes_featureids": extended(nodes.feature, negated),
        "thresholds": extended(nodes.threshold, 0 if nodes.labels is None else -nodes.labels),
        "nodes_truenodeids": extended(nodes.left, away),
        "nodes_falsenodeids": extended(nodes.left + 1, onward),
        "nodes_missing_value_tracks_true": extended(nodes.missing_left, 0),
        "target_nodeids": leaves,
        "target_weights": np.arange(len(leaves), dtype=np.float64),
    }
