"""A tree's saved form, and the checks that make a loaded one safe for compiled code.

The state is a dict of plain arrays and numbers. With n nodes, l leaves and o outputs:

left (n)            the left child, or -1 in a leaf. The right child is the next node.
feature, threshold, missing_left (n)    the cut; -2, -2 and 0 in a leaf
labels, label_ends  the sets of the cuts whose threshold is NaN, as in `Nodes`; or absent
count, impurity (n), value (n, o)       of the estimation rows
weight (n)          their weight, in units of `weight_unit`; absent if it equals the count
credited, credit    features, and the share of y's variance that each explains
low, high (o)       the bounds of a prediction
n_features, degree, weight_unit

Polynomial leaves add:

design              the forest's inputs, as in design.py
inputs              which of them this tree uses, in increasing order
coefficients (l, o, 1 + terms)  the intercept and slopes of each leaf in node order, over `scale`
origins (l, inputs) subtracted from the inputs first; only with plain least squares
scale (o), ridge
and the other fields of `Polynomials`, each of which may be absent

From format 3 on, most of these are saved in the form that short_form.py describes.
"""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.limits import MAX_DEGREE, MAX_ROWS
from .._input.groups import Groups, count_units
from .format import (
    check_indices,
    checking,
    finite_array,
    read_state,
    require,
    saved_array,
    saved_count,
    saved_number,
)
from .short_form import expand_cuts, expand_leaves, expand_summary

_TINY, _HUGE = math.ulp(0), sys.float_info.max
_LABEL_EFFECT = 3  # the last kind of input in basis.pxd


def check_tree(saved: Any, n_features: int | None) -> dict[str, Any]:
    """Check a saved tree, against its owner's number of features if given. Return its state."""
    state = read_state(saved)
    with checking("tree_"):
        saved_count(state, "n_features", n_features or 1, n_features or MAX_ROWS)
        if "is_cut" in state:
            expand_cuts(state)
        _check_nodes(state)
        if "leaf_value" in state:
            expand_summary(state)
        _check_values(state)
        if saved_count(state, "degree", 0, MAX_DEGREE):
            _check_design(state["design"], state["n_features"])
            _check_polynomials(state)
    return state


def check_sample(saved: Any) -> dict[str, Any]:
    """Check and return what a tree keeps to draw its rows again."""
    with checking("_sample"):
        require(type(saved) is dict, "_sample", "is not a dict")
        sampling = saved["sampling"]
        require(type(sampling) is dict, "sampling", "is not a dict")
        for owner, name in (saved, "honest"), (sampling, "bootstrap"):
            require(type(owner[name]) is bool, name, "is neither True nor False")
        n_rows = saved_count(sampling, "n_rows", 1, MAX_ROWS)
        n_units = count_units(check_groups(sampling, n_rows), n_rows)
        saved_count(sampling, "n_draws", 1, MAX_ROWS if sampling["bootstrap"] else n_units)
        saved_number(sampling, "honest_fraction", _TINY, 1)
        saved_count(saved, "seed", 0, 2**64 - 1)
        if (kept := saved["kept"]) is not None:
            # Row numbers are as wide as the saving machine's pointers.
            narrow = getattr(kept, "itemsize", None) == 4
            kept = saved_array(saved, "kept", np.int32 if narrow else np.int64, n_rows)
            check_indices(kept, MAX_ROWS, "kept")
            require((kept[1:] > kept[:-1]).all(), "kept", "is out of order")
    return dict(saved)


def check_groups(state: dict[str, Any], n_rows: int) -> Groups | None:
    """Check and return the rows' groups, of which format 1 knows nothing."""
    if state.get("groups") is None:
        return None
    groups = saved_array(state, "groups", np.int32, n_rows)
    check_indices(groups, n_rows, "groups")
    in_order = (np.diff(np.maximum.accumulate(groups), prepend=-1) <= 1).all()
    require(in_order, "groups", "is out of order")
    return groups


def check_leaf_rules(
    state: dict[str, Any], n_features: int
) -> tuple[bool, NDArray[np.int8] | None]:
    """Return whether a saved estimator's nodes hold medians, and its monotonic constraints."""
    if "_medians" not in state:  # Format 1 has only the parameters to go by.
        given = state["monotonic_cst"]
        state = {
            "_medians": state["criterion"] == "absolute_error",
            "_directions": np.array(given, np.int8) if np.any(given) else None,
        }
    require(type(state["_medians"]) is bool, "_medians", "is neither True nor False")
    if state["_directions"] is None:
        return state["_medians"], None
    return state["_medians"], saved_array(state, "_directions", np.int8, n_features)


def _check_nodes(state: dict[str, Any]) -> None:
    left = saved_array(state, "left", np.int32, None)
    splits = np.flatnonzero(left != -1)
    is_tree = (
        len(left) == 2 * len(splits) + 1
        and (left[splits] > splits).all()
        and np.array_equal(np.sort(left[splits]), np.arange(1, len(left), 2))
    )
    require(is_tree, "left", "has a bad node index")
    feature = saved_array(state, "feature", np.int32, len(left))
    check_indices(feature[splits], state["n_features"], "feature")
    threshold = saved_array(state, "threshold", np.float64, len(left))
    _check_labels(state, np.isnan(threshold), left)
    saved_array(state, "missing_left", np.uint8, len(left))
    credited = saved_array(state, "credited", np.int32, None)
    check_indices(credited, state["n_features"], "credited")
    saved_array(state, "credit", np.float64, len(credited))


def _check_labels(state: dict[str, Any], on_labels: NDArray[np.bool_], left: Any) -> None:
    if not on_labels.any() and not state.keys() & {"labels", "label_ends"}:
        return
    sound = "labels" in state and on_labels.any() and (left[on_labels] != -1).all()
    require(sound, "threshold", "has NaN where no cut is on labels, or lacks it where one is")
    ends = saved_array(state, "label_ends", np.int64, int(on_labels.sum()))
    require(ends[0] > 0 and (ends[1:] > ends[:-1]).all(), "label_ends", "is out of order")
    labels = saved_array(state, "labels", np.int32, int(ends[-1]))
    check_indices(labels, MAX_ROWS, "labels")
    require(np.isin(np.flatnonzero(np.diff(labels) <= 0) + 1, ends).all(), "labels", "is unsorted")


def _check_values(state: dict[str, Any]) -> None:
    n_nodes = len(state["left"])
    n_outputs = finite_array(state, "value", n_nodes, None).shape[1]
    require(n_outputs, "value", "has no outputs")
    count = saved_array(state, "count", np.int32, n_nodes)
    require((count > 0).all(), "count", "has an empty node")
    saved_array(state, "impurity", np.float64, n_nodes)
    if "weight" in state:
        finite_array(state, "weight", n_nodes)
    saved_number(state, "weight_unit", _TINY, _HUGE)
    low, high = finite_array(state, "low", n_outputs), finite_array(state, "high", n_outputs)
    require((low <= high).all(), "low", "exceeds 'high'")


def _check_design(design: dict[str, Any], n_features: int) -> None:
    require(type(design) is dict, "design", "is not a dict")
    columns = saved_array(design, "columns", np.int32, None)
    check_indices(columns, n_features, "columns")
    check_indices(saved_array(design, "kinds", np.uint8, len(columns)), _LABEL_EFFECT + 1, "kinds")
    finite_array(design, "centres", len(columns))
    half_scales = finite_array(design, "half_scales", len(columns))
    require((half_scales > 0).all(), "half_scales", "is not positive")
    if "limits" in design:  # Format 1 held each input within one distance of its centre.
        limits = finite_array(design, "limits", len(columns))
        design["lows"], design["highs"] = -limits, design.pop("limits")
    lows, highs = (finite_array(design, name, len(columns)) for name in ("lows", "highs"))
    require(((lows <= 0) & (highs >= 0)).all(), "lows", "or 'highs' excludes the centre")


def _check_polynomials(state: dict[str, Any]) -> None:
    n_nodes, n_outputs = state["value"].shape
    n_leaves = (n_nodes + 1) // 2
    inputs = saved_array(state, "inputs", np.int32, None)
    check_indices(inputs, len(state["design"]["columns"]), "inputs")
    require((np.diff(inputs) > 0).all(), "inputs", "is out of order")
    _check_effects(state, inputs)
    if "has_slopes" in state:
        expand_leaves(state)
    if state.get("fade"):  # Format 2's leaves under ridge="auto" had these rules.
        state |= {"leaf_refit": 0.75, "wild_targets": 3 * ("bounds" in state)}
    n_coefficients = math.comb(len(inputs) + state["degree"], state["degree"])
    finite_array(state, "coefficients", n_leaves, n_outputs, n_coefficients)
    finite_array(state, "scale", n_outputs)
    saved_number(state, "ridge", 0, _HUGE)
    if "origins" in state:
        finite_array(state, "origins", n_leaves, len(inputs))
    if "means" in state:
        dtype = np.float16 if getattr(state["means"], "itemsize", 0) == 2 else np.float64
        means = saved_array(state, "means", dtype, n_leaves, len(inputs))
        require(np.isfinite(means).all(), "means", "is not finite")
    defaults = {"leaf_refit": 1, "wild_targets": 0, "ramp_share": 0}
    saved_number(defaults | state, "leaf_refit", 0, 1)
    saved_count(defaults | state, "wild_targets", 0, 100)
    saved_number(defaults | state, "ramp_share", 0, 1)
    require(type(state.get("binary_reach", True)) is bool, "binary_reach", "is no bool")
    if "slope_units" in state:
        require(
            (finite_array(state, "slope_units", n_outputs) > 0).all(),
            "slope_units",
            "is not positive",
        )
        require("means" in state, "means", "is missing")
    if "bounds" in state:
        bounds = finite_array(state, "bounds", n_leaves, n_outputs, 2)
        require((bounds[..., 0] <= bounds[..., 1]).all(), "bounds", "is out of order")


def _check_effects(state: dict[str, Any], inputs: NDArray[np.int32]) -> None:
    kinds, highs = (state["design"][name] for name in ("kinds", "highs"))
    n_labels = highs[kinds == _LABEL_EFFECT]
    come_last = (kinds[len(kinds) - len(n_labels) :] == _LABEL_EFFECT).all()
    require(come_last and (state["degree"] == 1 or not len(n_labels)), "kinds", "is out of order")
    require(((n_labels % 1 == 0) & (n_labels < MAX_ROWS)).all(), "highs", "is no count of labels")
    n_effects = int((highs[inputs] + 1)[kinds[inputs] == _LABEL_EFFECT].sum())
    if n_effects or "effects" in state:
        finite_array(state, "effects", n_effects)
