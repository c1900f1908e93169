"""A fitted tree, and how it was grown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.rules import PAPER
from .._losses.catalogue import SQUARED_ERROR, dump_loss, load_loss, make_loss
from .._losses.loss import Loss
from .._polynomial.ramps import with_ramps
from .._sampling.sample import Sample, load_sample
from .._saving.format import checking, finite_array, require, saved_number
from .._saving.tree_checks import check_leaf_rules
from .._tree import Tree, dump_tree, load_tree
from .last_steps import Clip


@dataclass(frozen=True, eq=False)
class GrownTree:
    """Later changes to an estimator's parameters do not reach it."""

    core: Tree  # as the builder left it
    sample: Sample
    loss: Loss = SQUARED_ERROR
    directions: NDArray[np.int8] | None = None  # each feature's monotonic constraint, if any
    y_range: Clip | None = None  # that its forest's mean is held to
    mirrored: bool = False  # the core has only the second of two classes
    impurity_factor: float = 1.0  # from the core's mean over its outputs to a classifier's measure
    even_importances: bool = False  # as in `Rules`

    @property
    def n_outputs(self) -> int:
        return 2 if self.mirrored else self.core.n_outputs

    @cached_property
    def tree(self) -> Tree:
        """The tree as users and exporters see it."""
        core = self.core
        has_ramps = core.polynomials is not None and core.polynomials.ramp_share > 0
        if not (self.mirrored or has_ramps) and self.impurity_factor == 1:
            return core
        nodes = core.nodes._replace(impurity=core.nodes.impurity * self.impurity_factor)
        leaves, low, high = core.polynomials, core.low, core.high
        if leaves is not None and has_ramps:
            leaves = with_ramps(leaves, nodes.count[nodes.left < 0])
        if self.mirrored:
            nodes = nodes._replace(value=np.hstack([1 - nodes.value, nodes.value]))
            leaves, low, high = (
                leaves and leaves.mirrored(),
                np.r_[1 - high, low],
                np.r_[1 - low, high],
            )
        return Tree(core.n_features, nodes, core.explained, low, high, core.weight_unit, leaves)


def range_of(trees: Sequence[GrownTree]) -> Clip | None:
    """Return what the trees' mean is held to, if that needs a step of its own."""
    if not any(each.y_range for each in trees) or len({each.n_outputs for each in trees}) > 1:
        return None
    ranges = [each.y_range or (each.core.low, each.core.high) for each in trees]
    lows, highs = zip(*{id(each): each for each in ranges}.values(), strict=True)
    return Clip(np.min(lows, axis=0), np.max(highs, axis=0))


def dump_grown(grown: GrownTree) -> dict[str, Any]:
    """Return the entries that stand for a tree in its estimator's saved state."""
    return {
        "tree_": dump_tree(grown.core),
        "_sample": grown.sample.dump(),
        "_medians": grown.loss.is_robust,
        "_loss": dump_loss(grown.loss),
        "_directions": grown.directions,
        "_y_range": grown.y_range and grown.y_range._asdict(),
        "_mirrored": grown.mirrored,
        "_impurity_factor": grown.impurity_factor,
        "_even_importances": grown.even_importances,
    }


def load_grown(state: dict[str, Any], n_features: int) -> GrownTree:
    """Take those entries out of a state, check them, and return their tree."""
    with checking("ASBFTreeRegressor"):
        core, sample = load_tree(state.pop("tree_"), n_features), load_sample(state.pop("_sample"))
        medians, directions = check_leaf_rules(state, n_features)
        # Formats 1 and 2 lack the rest: each tree clipped itself, and was saved as users see it.
        loss = make_loss("absolute_error", 0, PAPER) if medians else SQUARED_ERROR
        loss = load_loss(state.pop("_loss")) if "_loss" in state else loss
        if core.polynomials is not None and (loss.takes_steps or directions is not None):
            require(
                core.degree == 1 and core.polynomials.ridge, "_loss", "does not suit the leaves"
            )
        if (y_range := state.pop("_y_range", None)) is not None:
            require(type(y_range) is dict, "_y_range", "is no range")
            y_range = Clip(*(finite_array(y_range, end, core.n_outputs) for end in Clip._fields))
        mirrored = state.pop("_mirrored", False)
        require(
            mirrored is False or (mirrored is True and core.n_outputs == 1), "_mirrored", "is wrong"
        )
        factor = saved_number({"_impurity_factor": 1} | state, "_impurity_factor", 0, 2**31)
    for name in "_medians", "_directions", "_impurity_factor":
        state.pop(name, None)
    return GrownTree(
        core,
        sample,
        loss,
        directions,
        y_range,
        mirrored,
        factor,
        state.pop("_even_importances", None) is True,
    )
