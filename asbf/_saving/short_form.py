"""A tree's saved form without what follows from the rest, and in narrow types.

tree_checks.py describes the entries that these stand for. Nothing is lost: the leaves were rounded
when they were fitted, and whatever would not come back to the bit is saved in full.

is_cut          a bit for each node. The next five have an entry for each cut.
cut_left        half of the left child's number
cut_feature, cut_threshold, cut_missing_left (bits)
leaf_count, leaf_weight, leaf_impurity      in place of count, weight and impurity
leaf_value      the nonzero values of the leaves, which has_value (bits) marks; in place of value
has_slopes      a bit for each leaf and output. Where it is 0, the leaf gives its value.
slopes, shifts, margins         of the others: the slopes, and how far the intercept and the bounds
                                lie from the leaf's value, in units of `slope_units`
leaf_means      the rows of `means` for the leaves that have any slopes
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.pooling import pool_leaves
from .format import finite_array, require, saved_array, saved_count

State = dict[str, Any]
_SUMMARY = ("count", "value", "impurity", "weight")


def shorten(state: State) -> State:
    """Return the short form of a tree's state."""
    state, is_cut = dict(state), state["left"] >= 0
    if "slope_units" in state:
        _shorten_leaves(state, state["value"][~is_cut] / state["scale"])
    _shorten_summary(state, is_cut)
    state |= {
        "n_nodes": len(is_cut),
        "is_cut": np.packbits(is_cut),
        "cut_left": _narrow(state.pop("left")[is_cut] // 2),
        "cut_feature": _narrow(state.pop("feature")[is_cut], state["n_features"]),
        "cut_threshold": state.pop("threshold")[is_cut],
        "cut_missing_left": np.packbits(state.pop("missing_left")[is_cut]),
    }
    if "labels" in state:
        state["cut_labels"] = _narrow(state.pop("labels"))
        state["cut_sizes"] = _narrow(np.diff(state.pop("label_ends"), prepend=0))
    if "effects" in state:
        state["short_effects"] = state.pop("effects").astype(np.float16)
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
    if "cut_labels" in state:
        state["labels"] = _widen(state, "cut_labels", None)
        state["label_ends"] = _widen(state, "cut_sizes", None).cumsum(dtype=np.int64)
    if "short_effects" in state:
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
    weight = finite_array(state, "leaf_weight", n_leaves) if "leaf_weight" in state else None
    impurity = saved_array(state, "leaf_impurity", np.float64, n_leaves)
    pooled = pool_leaves(state["left"], count, value.reshape(n_leaves, n_outputs), impurity, weight)
    state.update((name, own) for name, own in zip(_SUMMARY, pooled, strict=True) if own is not None)


def expand_leaves(state: State) -> None:
    """Put back the coefficients, bounds and means, once the nodes are sound."""
    n_inputs, unit = (
        len(state["inputs"]),
        finite_array(state, "slope_units", state["value"].shape[1]),
    )
    scale = finite_array(state, "scale", state["value"].shape[1])
    require((scale > 0).all(), "scale", "is not positive")
    with np.errstate(over="ignore", invalid="ignore"):
        values = state["value"][state["left"] < 0] / scale
        sloped = _bits(state, "has_slopes", values.size).reshape(values.shape)
        n_sloped, own, unit = int(sloped.sum()), values[sloped], unit[sloped.nonzero()[1], None]
        state["coefficients"] = table = np.zeros((*values.shape, 1 + n_inputs))
        table[:, :, 0] = values
        table[sloped, 0] = own + _in_units(state, "shifts", np.float32, unit[:, 0], n_sloped)
        table[sloped, 1:] = _in_units(state, "slopes", np.float16, unit, n_sloped, n_inputs)
        if "margins" in state:
            state["bounds"] = np.stack([values, values], axis=2)
            margins = _in_units(state, "margins", np.float16, unit, n_sloped, 2)
            state["bounds"][sloped] = own[:, None] + margins
    state["means"], needed = np.zeros((len(values), n_inputs), np.float16), sloped.any(axis=1)
    state["means"][needed] = saved_array(state, "leaf_means", np.float16, needed.sum(), n_inputs)


def _shorten_summary(state: State, is_cut: NDArray[np.bool_]) -> None:
    own: list[Any] = [None if name not in state else state[name][~is_cut] for name in _SUMMARY]
    pooled = pool_leaves(state["left"], *own)
    for name, array in zip(_SUMMARY, pooled, strict=True):
        if array is not None and not np.array_equal(array, state[name]):
            return  # Medians and the like do not follow from the leaves'.
    for name in _SUMMARY:
        state.pop(name, None)
    count, value, impurity, weight = own
    state |= {"has_value": np.packbits(value != 0), "leaf_value": value[value != 0]}
    state |= {"leaf_count": _narrow(count), "leaf_impurity": impurity}
    if weight is not None:
        state["leaf_weight"] = weight


def _shorten_leaves(state: State, values: NDArray[np.float64]) -> None:
    table, unit, bounds = state["coefficients"], state["slope_units"], state.get("bounds")
    sloped = table[:, :, 1:].any(axis=2) | (table[:, :, 0] != values)
    if bounds is not None:
        sloped |= (bounds != values[:, :, None]).any(axis=2)
    own, unit = table[sloped], unit[sloped.nonzero()[1], None]
    with np.errstate(over="ignore"):
        short = {
            "has_slopes": np.packbits(sloped),
            "slopes": (own[:, 1:] / unit).astype(np.float16),
            "shifts": ((own[:, 0] - values[sloped]) / unit[:, 0]).astype(np.float32),
            "leaf_means": state["means"][sloped.any(axis=1)],
        }
        if bounds is not None:
            margins = (bounds[sloped] - values[sloped, None]) / unit
            short["margins"] = margins.astype(np.float16)
    again = state | short
    expand_leaves(again)
    names = [name for name in ("coefficients", "bounds") if name in state]
    if all(np.array_equal(again[name], state[name]) for name in names):
        for name in (*names, "means"):
            del state[name]
        state |= short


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
