"""The growth of a regressor's or a classifier's trees, with or without a warm start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import Matrix
from .._common.progress import Progress
from .._common.rules import FEWEST_MIXED
from .._common.warn import warn_user
from .._growth.grower import Grower
from .._growth.kind import TreeKind
from .._growth.plan import groups_copies
from .._inference.out_of_bag import HeldOut, check_out_of_bag
from .._input.parameters import check_parameters
from .._input.repeats import find_copies, is_padded
from .._input.schema import Schema
from .._input.training_data import TrainingData, read_features
from .._model.grown_tree import GrownTree
from .._saving.format import require
from . import mix
from .base import Fit, Report, describe_plan, describe_table
from .ensemble import Ensemble
from .growing import Order, draw_seeds, grow_missing
from .single_tree import ASBFTreeRegressor, make_members

_LEAST_TREE_BYTES = 3000  # a fitted tree of a single node takes more


class BaseForest(Ensemble):
    """A subclass's ``fit`` calls ``_start_fit``, ``_grow_forest`` and ``_adopt``."""

    _USUAL_FRACTION = 0.67  # of estimation rows, in the standard kind
    n_estimators: int
    oob_score: Any
    random_state: Any
    verbose: int
    warm_start: bool
    estimator_: ASBFTreeRegressor
    mix_: dict[str, float]

    def _load_fit(self, state: dict[str, Any], schema: Schema | None) -> Fit | None:
        if schema is not None:
            shares = state.setdefault("mix_", {mix.STANDARD: 1.0})  # Formats 1 and 2 lack it.
            is_sound = type(shares) is dict and all(type(each) is float for each in shares.values())
            require(
                is_sound and min(shares.values(), default=-1) >= 0, "mix_", "is not a set of shares"
            )
        return super()._load_fit(state, schema)

    def _is_warm(self) -> bool:
        return bool(self.warm_start and getattr(self, "estimators_", None))

    def _start_fit(self, X: Any, sample_weight: Any) -> tuple[Matrix, Schema]:
        """Check the parameters and read X. A warm start keeps the earlier columns and labels."""
        self._check_parameters()
        schema = self._fit.model.schema if self._is_warm() else None
        return read_features(
            X, schema, type(self).__name__, self.categorical_features, sample_weight
        )

    def _prepare(
        self, data: TrainingData, holds_out_all: bool, of_classes: bool
    ) -> tuple[TrainingData, TreeKind, NDArray[np.intp]]:
        """Return the data, the standard kind of tree, and the rows that judge the trees.

        Copies of a row become a group if they pad the table, or if every row is to be held out.
        Otherwise new rows will repeat them too, and the trees should learn them by heart.
        """
        kind, copies = replace(TreeKind.of(self), in_forest=True), None
        if holds_out_all and kind.honest == "auto":
            kind = replace(kind, honest=True)
        if data.groups is None and groups_copies(kind):
            copies = find_copies(data.X, data.y)
        if copies is not None and (
            holds_out_all or is_padded(copies, data.y if of_classes else None)
        ):
            data, copies = replace(data, groups=copies), None
        return data, kind, mix.rows_to_hold_out(len(data.y), copies)

    def _check_parameters(self) -> None:
        check_parameters(self.get_params(deep=False))

    def _grow_forest(
        self,
        grower: Grower,
        held_out: HeldOut,
        n_outputs: int,
        classes: Any = None,
        shares: Mapping[str, float] | None = None,
    ) -> tuple[list[ASBFTreeRegressor], Report]:
        """Return the trees and their report, without changing the forest.

        The grower has the standard kind, and gets the others here. ``n_outputs`` counts the columns
        of the user's y. ``shares`` may stand in for a pilot, as a warm start's earlier ones do.
        """
        standard, members = grower.plans[0], self._earlier_trees(n_outputs)
        if self.oob_score:
            check_out_of_bag(standard.settings["honest"], standard.sampling)
        shares = getattr(self, "mix_", {}) if members else shares or {}
        is_few = self.n_estimators < FEWEST_MIXED or len(members) == self.n_estimators
        kinds = self._add_kinds(grower, shares, is_few)
        shares = shares if shares.keys() == kinds.keys() else {}
        orders, trees, found = self._grow_mix(grower, held_out, members, [*shares.values()])
        members += make_members(self._TREE, grower, orders, trees, classes)
        return members, self._describe(grower, n_outputs, dict(zip(kinds, found, strict=True)))

    def _add_kinds(
        self, grower: Grower, shares: Mapping[str, float], is_few: bool
    ) -> dict[str, TreeKind]:
        kinds = mix.list_kinds(grower.plans[0], grower.data.X.shape[1])
        if is_few and shares.keys() != kinds.keys():
            kinds = mix.essential_kinds(kinds)
        for kind in list(kinds.values())[1:]:
            grower.add(kind)
        return kinds

    def _describe(self, grower: Grower, n_outputs: int, shares: dict[str, float]) -> Report:
        standard = grower.plans[0]
        report = describe_table(grower.data.schema, n_outputs) | describe_plan(standard)
        return report | Report(estimator_=self._TREE._of_kind(standard.settled_kind), mix_=shares)

    def _grow_mix(
        self,
        grower: Grower,
        held_out: HeldOut,
        members: list[ASBFTreeRegressor],
        shares: list[float],
    ) -> tuple[list[Order], list[GrownTree], list[float]]:
        """Return the orders of the trees that join these members, those trees, and the shares."""
        n_kept, grown = len(members), dict[Order, GrownTree]()
        seeds = [each._grown().sample.seed for each in members] + self._draw_seeds(members)
        pilot_seed = seeds[min(n_kept, len(seeds) - 1)]
        if n_kept and shares:
            pilot_seed = mix.pilot_seed_of(seeds[0], shares)
        is_shown = bool(self.verbose) and len(seeds) > n_kept
        with Progress(len(seeds) - n_kept, "Growing trees", is_shown) as progress:
            if not shares and len(grower.plans) > 1:
                shares, grown = mix.run_pilot(grower, held_out, pilot_seed, self.n_jobs)
            shares = shares or [1.0]
            orders = mix.order_trees(shares, seeds, pilot_seed)[n_kept:]
            trees = grow_missing(grower, orders, grown, self.n_jobs, progress.advance)
        return orders, trees, shares

    def _draw_seeds(self, trees: list[ASBFTreeRegressor]) -> list[int]:
        """Return the seeds of the trees that are to join these."""
        n_new = self.n_estimators - len(trees)
        try:
            np.empty((n_new, _LEAST_TREE_BYTES), np.uint8)
        except MemoryError:
            raise MemoryError(
                f"n_estimators={self.n_estimators} needs {n_new * _LEAST_TREE_BYTES / 1e9:.3g} GB "
                "or more, which this machine cannot give. Lower it."
            ) from None
        if isinstance(self.random_state, Integral):
            return draw_seeds(self.random_state, self.n_estimators)[len(trees) :]
        # A generator goes on where the last fit left it, or it starts over and must catch up.
        used, seeds = {tree._grown().sample.seed for tree in trees}, list[int]()
        while len(seeds) < n_new:
            drawn = draw_seeds(self.random_state, n_new - len(seeds))
            seeds += [seed for seed in drawn if seed not in used]
        return seeds

    def _earlier_trees(self, n_outputs: int) -> list[ASBFTreeRegressor]:
        if not self._is_warm():
            return []
        n_trees = len(self._model().grown)
        if self.n_estimators < n_trees:
            raise ValueError(
                f"n_estimators={self.n_estimators} is fewer than the {n_trees} trees that "
                "warm_start keeps. Raise it, or set warm_start=False."
            )
        if n_outputs != self.n_outputs_:
            raise ValueError(
                f"y has {n_outputs} outputs, but the trees that warm_start keeps have "
                f"{self.n_outputs_}. Set warm_start=False to start afresh."
            )
        if self.n_estimators == n_trees:
            # Users filter this warning by scikit-learn's wording.
            warn_user("Warm-start fitting without increasing n_estimators does not fit new trees.")
        return list(self.estimators_)
