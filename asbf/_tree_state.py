"""A tree's saved form, and the checks that make a loaded one safe for compiled code.

The state is a dict of plain arrays and numbers. With n nodes, l leaves and o outputs:

left (n)            the left child, or -1 in a leaf. The right child is the next node.
feature, threshold, missing_left (n)    the cut; -2, -2 and 0 in a leaf
count, impurity (n), value (n, o)       of the estimation rows
weight (n)          their weight, in units of `weight_unit`; absent if it equals the count
credited, credit    features, and the share of y's variance that each explains
low, high (o)       the bounds of a prediction
n_features, degree, weight_unit

Polynomial leaves add:

design              the forest's inputs, as in _design.py
inputs              which of them this tree uses, in increasing order
coefficients (l, o, 1 + terms)  the intercept and slopes of each leaf in node order, over `scale`
origins (l, inputs) subtracted from the inputs first; only with plain least squares
scale (o), ridge, level_ridge
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._settings import MAX_DEGREE
from ._state import read_state, write_state
from ._tree import Tree


def dump_tree(tree: Tree) -> dict[str, Any]:
    """Return a tree's saved form, which shares its arrays."""
    return write_state(tree.state)


def load_tree(saved: dict[str, Any]) -> Tree:
    """Check a saved form, and return its tree."""
    state = read_state(saved)
    try:
        _check_nodes(state)
        _check_values(state)
        if _count(state, "degree", 0, MAX_DEGREE):
            _check_design(state["design"], state["n_features"])
            _check_polynomials(state)
    except (KeyError, TypeError) as error:
        raise ValueError(f"This saved asbf tree is damaged: {error!r}.") from error
    return Tree(state)


def _require(holds: Any, name: str, fault: str) -> None:
    if not holds:
        raise ValueError(f"This saved asbf tree is damaged: {name!r} {fault}.")


def _count(state: dict[str, Any], name: str, least: int, most: int) -> int:
    value = state[name]
    _require(type(value) is int and least <= value <= most, name, "is out of range")
    return int(value)


def _array(state: dict[str, Any], name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
    """Check an array's type and shape, and put it back in this machine's memory layout."""
    array = state[name]
    _require(isinstance(array, np.ndarray), name, "is not an array")
    _require(array.dtype.newbyteorder("=") == dtype, name, f"has dtype {array.dtype}")
    fits = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    _require(fits, name, f"has shape {array.shape}")
    if not (array.dtype.isnative and array.flags.c_contiguous and array.flags.aligned):
        array = state[name] = np.require(array, dtype, ["C", "A"])
    return np.asarray(array)


def _finite(state: dict[str, Any], name: str, *shape: int | None) -> NDArray[Any]:
    array = _array(state, name, np.float64, *shape)
    _require(np.isfinite(array).all(), name, "is not finite")
    return array


def _check_indices(indices: NDArray[Any], end: int, name: str) -> None:
    _require(((indices >= 0) & (indices < end)).all(), name, "has an index out of range")


def _check_nodes(state: dict[str, Any]) -> None:
    left = _array(state, "left", np.int32, None)
    splits = np.flatnonzero(left != -1)
    is_tree = (
        len(left) == 2 * len(splits) + 1
        and (left[splits] > splits).all()
        and np.array_equal(np.sort(left[splits]), np.arange(1, len(left), 2))
    )
    _require(is_tree, "left", "has a bad node index")
    n_features = _count(state, "n_features", 1, 2**31 - 1)
    _check_indices(_array(state, "feature", np.int32, len(left))[splits], n_features, "feature")
    threshold = _array(state, "threshold", np.float64, len(left))
    _require(not np.isnan(threshold).any(), "threshold", "has NaN")
    _array(state, "missing_left", np.uint8, len(left))
    credited = _array(state, "credited", np.int32, None)
    _check_indices(credited, n_features, "credited")
    _array(state, "credit", np.float64, len(credited))


def _check_values(state: dict[str, Any]) -> None:
    n_nodes = len(state["left"])
    n_outputs = _finite(state, "value", n_nodes, None).shape[1]
    _require(n_outputs, "value", "has no outputs")
    _require((_array(state, "count", np.int32, n_nodes) > 0).all(), "count", "has an empty node")
    _array(state, "impurity", np.float64, n_nodes)
    if "weight" in state:
        _finite(state, "weight", n_nodes)
    _require(state["weight_unit"] > 0, "weight_unit", "is not positive")
    low, high = _finite(state, "low", n_outputs), _finite(state, "high", n_outputs)
    _require((low <= high).all(), "low", "exceeds 'high'")


def _check_design(design: dict[str, Any], n_features: int) -> None:
    _require(type(design) is dict, "design", "is not a dict")
    columns = _array(design, "columns", np.int32, None)
    _check_indices(columns, n_features, "columns")
    _check_indices(_array(design, "kinds", np.uint8, len(columns)), 3, "kinds")
    _finite(design, "centres", len(columns))
    _require((_finite(design, "half_scales", len(columns)) > 0).all(), "half_scales", "has a zero")
    _require(design["limit"] > 0, "limit", "is not positive")


def _check_polynomials(state: dict[str, Any]) -> None:
    n_nodes, n_outputs = state["value"].shape
    n_leaves = (n_nodes + 1) // 2
    inputs = _array(state, "inputs", np.int32, None)
    _check_indices(inputs, len(state["design"]["columns"]), "inputs")
    _require((np.diff(inputs) > 0).all(), "inputs", "is out of order")
    n_coefficients = math.comb(len(inputs) + state["degree"], state["degree"])
    _finite(state, "coefficients", n_leaves, n_outputs, n_coefficients)
    _finite(state, "scale", n_outputs)
    _require(min(state["ridge"], state["level_ridge"]) >= 0, "ridge", "is negative")
    if "origins" in state:
        _finite(state, "origins", n_leaves, len(inputs))
