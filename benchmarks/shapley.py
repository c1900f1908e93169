"""Shapley values by brute force: the worth of every subset of the columns, in plain NumPy."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def subsets(n_columns: int) -> np.ndarray:
    """Return each subset as a mask. Subset s holds column j if bit j of s is set."""
    return (np.arange(2**n_columns)[:, None] >> np.arange(n_columns) & 1).astype(bool)


def shapley_values(worth: np.ndarray) -> np.ndarray:
    """Turn the worth of (rows, subsets, ...) into the values of (rows, columns, ...)."""
    n = worth.shape[1].bit_length() - 1
    masks, values = subsets(n), []
    for column in range(n):
        without = np.flatnonzero(~masks[:, column])
        weights = [1 / (n * math.comb(n - 1, size)) for size in masks[without].sum(axis=1)]
        gains = worth[:, without + 2**column] - worth[:, without]
        values.append(np.einsum("s,rs...->r...", weights, gains))
    return np.stack(values, axis=1)


def worth_by_background(predict: Callable, X: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Average the predictions, with each absent column taken from each background row."""
    masks, worth = subsets(X.shape[1]), []
    for row in X:
        outputs = predict(np.where(masks[:, None], row, background).reshape(-1, X.shape[1]))
        worth.append(outputs.reshape(len(masks), len(background), *outputs.shape[1:]).mean(axis=1))
    return np.array(worth)


def worth_by_paths(trees: Sequence[Any], X: np.ndarray) -> np.ndarray:
    """Average trees over a coded X, as (rows, subsets, outputs).

    An absent column follows both children by their weights, and has its mean inputs in a leaf.
    """
    return sum(_worth_of_tree(tree, X) for tree in trees) / len(trees)


def _worth_of_tree(tree: Any, X: np.ndarray) -> np.ndarray:
    masks, nodes, weights = subsets(X.shape[1]), tree.nodes, tree.weighted_n_node_samples
    sets = iter([] if nodes.labels is None else np.split(nodes.labels, nodes.label_ends[:-1]))
    reach, worth, n_leaves = {0: np.ones((len(X), len(masks)))}, 0.0, 0
    for node, left in enumerate(nodes.left):
        here = reach.pop(node)
        if left < 0:
            worth = worth + here[:, :, None] * _leaf_value(tree, node, n_leaves, X, masks)
            n_leaves += 1
            continue
        x, missing_left = X[:, nodes.feature[node]], bool(nodes.missing_left[node])
        if np.isnan(nodes.threshold[node]):
            goes_left = np.isin(x, next(sets)) != missing_left
        else:
            goes_left = np.where(np.isnan(x), missing_left, x <= nodes.threshold[node])
        present = masks[:, nodes.feature[node]]
        share = np.where(present, goes_left[:, None], weights[left] / weights[node])
        reach[left], reach[left + 1] = here * share, here * (1 - share)
    return worth


def _leaf_value(tree: Any, node: int, leaf: int, X: np.ndarray, masks: np.ndarray) -> np.ndarray:
    record = tree.polynomials
    if record is None:
        return tree.nodes.value[node]
    design = record.own_design
    inputs = record.read(X) - (0 if record.origins is None else record.origins[leaf])
    inputs = np.where(masks[:, design.columns], inputs[:, None], record.means[leaf])
    value = record.intercepts[leaf] + inputs @ record.slopes[leaf].T
    if record.bounds is not None:
        value = value.clip(*record.bounds[leaf].T)
    return (value * record.scale).clip(tree.low, tree.high)
