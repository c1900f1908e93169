"""A tree's saved form without what follows from the rest, and in narrow types.

tree_checks.py describes the entries that these stand for. Nothing is lost: the leaves were rounded
when they were fitted, and whatever would not come back to the bit is saved in full.

short_parts     which of "cuts", "summary" and "leaves" are in this form
is_cut          a bit for each node. The next five have an entry for each cut.
cut_left        half of the left child's number
cut_feature, cut_threshold, cut_missing_left (bits)
cut_labels, cut_sizes, short_effects        in place of labels, label_ends and effects; or None
leaf_count, leaf_weight, leaf_impurity      in place of count, weight and impurity
leaf_value      the nonzero values of the leaves, which has_value (bits) marks; in place of value
has_slopes      a bit for each leaf and output. Where it is 0, the leaf gives its value.
short_slopes, shifts, margins   of the others: the slopes, and how far the intercept and the bounds
                                lie from the leaf's value, in units of `slope_units`
leaf_means      the rows of `means` for the leaves that have any slopes, or for all if `all_means`
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.pooling import pool_leaves
from .checks import finite_array, require, saved_array, saved_count

State = dict[str, Any]
_SUMMARY = ("count", "value", "impurity", "weight")


def shorten(state: State) -> State:
    """Return the short form of a tree's state."""
    state, is_cut = state | {"short_parts": ("cuts",)}, state["left"] >= 0
    if state["degree"] and state["slope_units"] is not None:
        _shorten_leaves(state, state["value"][~is_cut] / state["scale"])
    _shorten_summary(state, is_cut)
    labels, ends, effects = state.pop("labels"), state.pop("label_ends"), state.pop("effects", None)
    state |= {
        "n_nodes": len(is_cut),
        "is_cut": np.packbits(is_cut),
        "cut_left": _narrow(state.pop("left")[is_cut] // 2),
        "cut_feature": _narrow(state.pop("feature")[is_cut], state["n_features"]),
        "cut_threshold": state.pop("threshold")[is_cut],
        "cut_missing_left": np.packbits(state.pop("missing_left")[is_cut]),
        "cut_labels": None if labels is None else _narrow(labels),
        "cut_sizes": None if labels is None else _narrow(np.diff(ends, prepend=0)),
        "short_effects": None if effects is None else effects.astype(np.float16),
    }
    return state


def expand_cuts(state: State) -> None:
    """Put back the entries of the cuts, which have yet to be checked."""
    is_cut = _bits(state, "is_cut", saved_count(state, "n_nodes", 1, 2**31 - 1))
    n_cuts = int(is_cut.sum())
    for name, in_leaves, values in (
        ("left", np.int32(-1), 2 * _widen(state, "cut_left", n_cuts) + 1),
        ("feature", np.int32(-2), _widen(state, "cut_feature", n_cuts)),
        ("threshold", -2.0, saved_array(state, "cut_threshold", np.float64, n_cuts)),
        ("missing_left", np.uint8(0), _bits(state, "cut_missing_left", n_cuts)),
    ):
        state[name] = np.full(len(is_cut), in_leaves)
        state[name][is_cut] = values
    state["labels"] = state["label_ends"] = state["effects"] = None
    if state["cut_sizes"] is not None or state["cut_labels"] is not None:
        state["labels"] = _widen(state, "cut_labels", None)
        state["label_ends"] = _widen(state, "cut_sizes", None).cumsum(dtype=np.int64)
    if state["short_effects"] is not None:
        state["effects"] = saved_array(state, "short_effects", np.float16, None).astype(np.float64)


def expand_summary(state: State) -> None:
    """Put back the nodes' counts, weights, values and impurities, once the cuts are sound."""
    n_leaves = (len(state["left"]) + 1) // 2
    n_outputs = len(finite_array(state, "low", None))
    has_value = _bits(state, "has_value", n_leaves * n_outputs)
    value = np.zeros(len(has_value))
    value[has_value] = finite_array(state, "leaf_value", int(has_value.sum()))
    count = _widen(state, "leaf_count", n_leaves)
    require(count.sum(dtype=np.int64) < 2**31, "leaf_count", "is out of range")
    weight = None if state["leaf_weight"] is None else finite_array(state, "leaf_weight", n_leaves)
    impurity = saved_array(state, "leaf_impurity", np.float64, n_leaves)
    pooled = pool_leaves(state["left"], count, value.reshape(n_leaves, n_outputs), impurity, weight)
    state.update(zip(_SUMMARY, pooled, strict=True))


def expand_leaves(state: State) -> None:
    """Put back the intercepts, slopes, bounds and means, once the nodes are sound."""
    n_inputs, n_outputs = len(state["inputs"]), state["value"].shape[1]
    units, scale = (finite_array(state, name, n_outputs) for name in ("slope_units", "scale"))
    require((scale > 0).all(), "scale", "is not positive")
    with np.errstate(over="ignore", invalid="ignore"):
        values = state["value"][state["left"] < 0] / scale
        sloped = _bits(state, "has_slopes", values.size).reshape(values.shape)
        n_sloped, unit = int(sloped.sum()), units[sloped.nonzero()[1], None]
        state["intercepts"], state["slopes"] = values.copy(), np.zeros((*values.shape, n_inputs))
        state["intercepts"][sloped] += _in_units(state, "shifts", np.float32, unit[:, 0], n_sloped)
        slopes = _in_units(state, "short_slopes", np.float16, unit, n_sloped, n_inputs)
        state["slopes"][sloped], state["bounds"] = slopes, None
        if state["margins"] is not None:
            state["bounds"] = np.stack([values, values], axis=2)
            state["bounds"][sloped] += _in_units(state, "margins", np.float16, unit, n_sloped, 2)
    needed = sloped.any(axis=1) | (state["all_means"] is True)
    state["means"] = np.zeros((len(values), n_inputs), np.float16)
    state["means"][needed] = saved_array(state, "leaf_means", np.float16, needed.sum(), n_inputs)


def _shorten_summary(state: State, is_cut: NDArray[np.bool_]) -> None:
    parts: list[Any] = [None if state[name] is None else state[name][~is_cut] for name in _SUMMARY]
    pooled = dict(zip(_SUMMARY, pool_leaves(state["left"], *parts), strict=True))
    if _take_out(state, pooled, _SUMMARY):  # Medians and the like do not follow from the leaves'.
        count, value, impurity, weight = parts
        state |= {"has_value": np.packbits(value != 0), "leaf_value": value[value != 0]}
        state |= {"leaf_count": _narrow(count), "leaf_impurity": impurity, "leaf_weight": weight}
        state["short_parts"] += ("summary",)


def _shorten_leaves(state: State, values: NDArray[np.float64]) -> None:
    intercepts, slopes, bounds = state["intercepts"], state["slopes"], state["bounds"]
    sloped = slopes.any(axis=2) | (intercepts != values)
    if bounds is not None:
        sloped |= (bounds != values[:, :, None]).any(axis=2)
    unit = state["slope_units"][sloped.nonzero()[1], None]
    all_means = state["ramp_share"] > 0  # Ramps go by where every leaf lies.
    with np.errstate(over="ignore"):
        margins = None if bounds is None else (bounds[sloped] - values[sloped, None]) / unit
        short = {
            "has_slopes": np.packbits(sloped),
            "short_slopes": (slopes[sloped] / unit).astype(np.float16),
            "shifts": ((intercepts - values)[sloped] / unit[:, 0]).astype(np.float32),
            "margins": None if margins is None else margins.astype(np.float16),
            "leaf_means": state["means"][sloped.any(axis=1) | all_means],
            "all_means": all_means,
        }
    expand_leaves(again := state | short)
    if _take_out(state, again, ("intercepts", "slopes", "bounds")):
        del state["means"]
        state |= short
        state["short_parts"] += ("leaves",)


def _take_out(state: State, again: State, names: tuple[str, ...]) -> bool:
    """Remove some entries if they have all come back to the bit, and return whether they have."""
    if are_equal := all(np.array_equal(again[name], state[name]) for name in names):
        for name in names:
            del state[name]
    return are_equal


def _narrow(counts: NDArray[np.integer], most: int | None = None) -> NDArray[np.uint8]:
    """Return the bytes of some counts, low byte first, as (counts, as many bytes as they need)."""
    size = (int(counts.max(initial=0) if most is None else most).bit_length() + 7) // 8
    return counts.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :size].copy()


def _widen(state: State, name: str, n: int | None) -> NDArray[np.int32]:
    narrow = saved_array(state, name, np.uint8, n, None)
    require(narrow.shape[1] <= 4, name, "has too many bytes")
    wide = np.zeros((len(narrow), 4), np.uint8)
    wide[:, : narrow.shape[1]] = narrow
    return wide.view("<i4")[:, 0].astype(np.int32)


def _bits(state: State, name: str, n: int) -> NDArray[np.bool_]:
    return np.unpackbits(saved_array(state, name, np.uint8, (n + 7) // 8), count=n).view(bool)


def _in_units(state: State, name: str, dtype: type, unit: Any, *shape: int) -> Any:
    return saved_array(state, name, dtype, *shape).astype(np.float64) * unit
