"""The methods that are compared, each tuned on one held-out part as in the paper."""

from __future__ import annotations

from importlib.util import find_spec
from itertools import product
from math import ceil, comb
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GridSearchCV, ShuffleSplit

import asbf
from benchmarks import grf

# name: (degree, whether mtry is tuned, balanced). The last two are not in the paper. They draw
# their directions at random, and so show what balancing alone is worth.
FORESTS = {
    "ASBF": (0, False, True),
    "S-ASBF": (0, True, True),
    "LL-ASBF": (1, False, True),
    "SLL-ASBF": (1, True, True),
    "LQ-ASBF": (2, False, True),
    "R-ASBF": (0, False, False),
    "RLL-ASBF": (1, False, False),
}
GRF = ("HRF1", "HRF", "LLF1", "LLF")
PEERS = ("BOF1", "BOF", "BART")
DEFAULT = "default"  # ASBFRegressorCV, or estimate_ate, with no arguments
ALL = (*FORESTS, *GRF, *PEERS, DEFAULT)

_HRF_KINDS = [{"min_node_size": size} for size in (1, 5, 25, 125)]
# Cuts are scored on the residuals of a ridge regression. Its default penalty is far from the best
# on Friedman's function, and the second is far from it on the others.
_LLF_KINDS = [
    {"min_node_size": size, **penalty}
    for size in (5, 40)
    for penalty in ({}, {"ll_split_weight_penalty": True, "ll_split_lambda": 0.01})
]


def lacks(name: str) -> str | None:
    """Name what a method needs and this machine does not have."""
    if name == "BART" and not find_spec("stochtree"):
        return "the stochtree package"
    if name in GRF and grf.version() is None:
        return "R and its package grf"
    return None


class GrfForest:
    """grf's honest or local linear forest. `fit` tunes it, and `predict` grows it in R."""

    def __init__(self, name: str, n_trees: int, seed: int) -> None:
        self.linear, self.tune_mtry = name.startswith("LLF"), not name.endswith("1")
        self.n_trees, self.seed = n_trees, seed

    def fit(self, X: NDArray[Any], y: NDArray[Any], split: ShuffleSplit) -> GrfForest:
        """Choose the settings, and the local regression's penalty, on the held-out rows."""
        self.table = np.column_stack([X, y])
        train, test = next(split.split(X))
        kinds, penalties = (_LLF_KINDS, [0.001, 0.01, 0.1, 1]) if self.linear else (_HRF_KINDS, [0])
        trials = []
        for kind, mtry in product(kinds, _mtry_grid(X.shape[1], self.tune_mtry)):
            options = {**kind, "mtry": mtry}
            found = self._run(train, X[test], ceil(self.n_trees / 5), options, penalties)
            errors = np.nan_to_num(np.mean((found - y[test]) ** 2, axis=1), nan=np.inf)
            trials += [(e, options, [p]) for e, p in zip(errors, penalties, strict=True)]
        self.best = min(trials, key=lambda trial: trial[0])[1:]
        return self

    def predict(self, X: NDArray[Any]) -> NDArray[Any]:
        """Predict the mean of y, from all rows."""
        return self._run(slice(None), X, self.n_trees, *self.best)[0]

    def _run(
        self, rows: Any, queries: NDArray[Any], n_trees: int, options: Any, penalties: Any
    ) -> NDArray[Any]:
        options = options | {"linear": self.linear, "num_trees": n_trees, "seed": self.seed}
        found = grf.call("regression", self.table[rows], queries, penalties=penalties, **options)
        return found.reshape(len(penalties), len(queries))


class Method(RegressorMixin, BaseEstimator):
    """A method by its name in the paper, with a share of the rows held out for tuning."""

    def __init__(
        self,
        name: str = "ASBF",
        n_trees: int = 200,
        held_out: float = 0.2,
        random_state: int | None = None,
    ) -> None:
        self.name = name
        self.n_trees = n_trees
        self.held_out = held_out
        self.random_state = random_state

    def fit(self, X: NDArray[Any], y: NDArray[Any]) -> Method:
        """Tune, and refit on all rows."""
        seed = self.random_state
        split = ShuffleSplit(1, test_size=self.held_out, random_state=seed)
        if self.name == DEFAULT:
            self.model_ = asbf.ASBFRegressorCV(min(self.n_trees, 100), random_state=seed).fit(X, y)
        elif self.name == "BART":
            from stochtree import BARTModel

            self.model_ = BARTModel()
            draws = min(100, 2 * self.n_trees)  # 100 is its default
            self.model_.sample(X, y, num_mcmc=draws, general_params={"random_seed": seed})
        elif self.name in GRF:
            self.model_ = GrfForest(self.name, self.n_trees, seed).fit(X, y, split)
        elif self.name in PEERS:
            self.model_ = self._fit_breiman(X, y, split)
        else:
            self.model_ = self._fit_forest(X, y, split)
        return self

    def predict(self, X: NDArray[Any]) -> NDArray[Any]:
        """Predict the mean of y."""
        if self.name == "BART":
            return self.model_.predict(X, type="mean", terms="y_hat")
        return self.model_.predict(X)

    def _fit_forest(self, X: NDArray[Any], y: NDArray[Any], split: ShuffleSplit) -> Any:
        degree, tune_mtry, balanced = FORESTS[self.name]
        # Least squares needs more rows than terms. Leaf sizes double from there, up to no split.
        smallest = 1 if degree == 0 else int(1.5 * comb(X.shape[1] + degree, degree))
        sizes = [smallest]
        while sizes[-1] <= len(y) / 4:
            sizes.append(sizes[-1] * (3 if degree == 0 else 2))
        return asbf.ASBFRegressorCV(
            self.n_trees,
            alpha=[0.05, 0.25, 0.5],
            min_samples_leaf=sizes,
            max_features=_mtry_grid(X.shape[1], tune_mtry),
            degree=degree,
            balanced=balanced,
            ridge=0,
            honest=True,
            honest_fraction=0.5,
            splitter="best",
            clip=False,
            cv=split,
            random_state=self.random_state,
        ).fit(X, y)

    def _fit_breiman(self, X: NDArray[Any], y: NDArray[Any], split: ShuffleSplit) -> Any:
        grid = {
            "max_features": _mtry_grid(X.shape[1], self.name == "BOF"),
            "min_samples_leaf": [1, 5, 25],
        }
        forest = RandomForestRegressor(ceil(self.n_trees / 5), random_state=self.random_state)
        best = GridSearchCV(forest, grid, cv=split, refit=False).fit(X, y).best_params_
        return forest.set_params(n_estimators=self.n_trees, **best).fit(X, y)


def _mtry_grid(n_features: int, tuned: bool) -> list[int]:
    return sorted({1, ceil(n_features / 2), n_features}) if tuned else [1]
