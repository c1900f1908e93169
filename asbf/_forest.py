"""The regression forest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score

from ._base import squeeze_outputs, warn_of_old_criterion
from ._data import assemble
from ._ensemble import BaseForest
from ._out_of_bag import check_out_of_bag, predict_out_of_bag, restore_rows
from ._settings import make_plan
from ._validation import FloatArray, check_targets


class ASBFRegressor(MultiOutputMixin, RegressorMixin, BaseForest):
    """An adaptive split balancing forest, with the interface of ``RandomForestRegressor``."""

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        alpha: float = 0.1,
        honest: bool = True,
        honest_fraction: float = 0.75,
        degree: int | str = "auto",
        ridge: float | str = "auto",
        clip: bool = True,
        splitter: str = "best",
        balanced: bool = True,
        inference: bool = False,
        criterion: str = "squared_error",
        max_depth: int | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float | str = "auto",
        min_weight_fraction_leaf: float = 0.0,
        max_features: int | float | str | None = 0.75,
        max_leaf_nodes: int | None = None,
        min_impurity_decrease: float = 0.0,
        bootstrap: bool = False,
        oob_score: bool | Callable[[FloatArray, FloatArray], float] = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        ccp_alpha: float = 0.0,
        max_samples: int | float | None = None,
        monotonic_cst: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.alpha = alpha
        self.honest = honest
        self.honest_fraction = honest_fraction
        self.degree = degree
        self.ridge = ridge
        self.clip = clip
        self.splitter = splitter
        self.balanced = balanced
        self.inference = inference
        self.criterion = criterion
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.min_weight_fraction_leaf = min_weight_fraction_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_impurity_decrease = min_impurity_decrease
        self.bootstrap = bootstrap
        self.oob_score = oob_score
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.ccp_alpha = ccp_alpha
        self.max_samples = max_samples
        self.monotonic_cst = monotonic_cst
        warn_of_old_criterion(criterion)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> ASBFRegressor:
        """Grow the forest. If that fails or is interrupted, an earlier fit stays usable."""
        matrix, schema = self._start_fit(X)
        targets = check_targets(y, matrix.shape[0], type(self).__name__)
        data = assemble(matrix, targets, sample_weight, schema)
        plan = make_plan(self._tree_params(), data)
        if self.oob_score:
            check_out_of_bag(plan)
        fitted = self._grow_forest(data, plan)
        if self.oob_score:
            fitted |= self._score_out_of_bag(fitted["estimators_"], data, matrix)
        self._adopt(fitted)
        return self

    def predict(self, X: Any) -> FloatArray:
        """Return the trees' mean prediction, of shape (rows,) or (rows, outputs)."""
        return squeeze_outputs(self._average(X))

    def _score_out_of_bag(self, estimators, data, matrix):
        held_out = predict_out_of_bag(estimators, data, self.n_jobs)
        seen = ~np.isnan(held_out[:, 0])
        metric = self.oob_score if callable(self.oob_score) else r2_score
        return {
            "oob_score_": metric(squeeze_outputs(data.y[seen]), squeeze_outputs(held_out[seen])) if seen.any() else np.nan,
            "oob_prediction_": squeeze_outputs(restore_rows(held_out, estimators, data, matrix, self.n_jobs)),
        }
