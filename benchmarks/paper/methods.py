"""The methods that are compared, each tuned on one held-out part as in the paper."""

from __future__ import annotations

from importlib.util import find_spec
from math import ceil, comb
from typing import Any

from numpy.typing import NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GridSearchCV, ShuffleSplit

import asbf

# name: (degree, whether mtry is tuned, balanced). The last four are these same forests with
# directions drawn at random. They stand in for the paper's honest and local linear forests, which
# came from the R package grf.
FORESTS = {
    "ASBF": (0, False, True),
    "S-ASBF": (0, True, True),
    "LL-ASBF": (1, False, True),
    "SLL-ASBF": (1, True, True),
    "LQ-ASBF": (2, False, True),
    "HRF1": (0, False, False),
    "HRF": (0, True, False),
    "LLF1": (1, False, False),
    "LLF": (1, True, False),
}
PEERS = ("BOF1", "BOF", "BART")
DEFAULT = "default"  # ASBFRegressorCV, or estimate_ate, with no arguments
ALL = (*FORESTS, *PEERS, DEFAULT)


def available() -> list[str]:
    """List the methods that can run here. BART needs the stochtree package."""
    return [name for name in ALL if name != "BART" or find_spec("stochtree")]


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
