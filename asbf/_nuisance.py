"""The default models of `estimate_ate`: honest forests, tuned on the rows that they are given.

A call tunes fifteen of them, so they share a short list of candidates in place of
`ASBFRegressorCV`'s search. The list runs from one global polynomial to small leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.model_selection import StratifiedKFold

from ._candidates import Params, count_inputs, distinct, offered_degree
from ._classifier import ASBFClassifier
from ._folds import Split, make_splits
from ._forest import ASBFRegressor
from ._schema import read_training_features
from ._scoring import negative_log_loss, negative_squared_error
from ._search import Judge

_N_TREES = 50
_SCREENING_TREES = 4
_INNER_FOLDS = 3

# (degree, leaf size, ridge). A float leaf size is a share of the rows.
_OUTCOME_CANDIDATES = (
    (1, 0.5, 3.0), (2, 0.5, 10.0), (1, 0.1, 30.0), (1, 5, 10.0), (2, 20, 3.0), (0, 3, 1.0),
)  # fmt: skip
_PROPENSITY_CANDIDATES = (
    (1, 0.5, 1000.0), (1, 0.5, 10.0), (1, 0.1, 30.0), (1, 20, 100.0), (0, 10, 1.0),
)  # fmt: skip


def _tune(
    forest: Any,
    shortlist: tuple[tuple[int, float, float], ...],
    scorer: Callable[..., float],
    X: Any,
    y: NDArray[Any],
    splits: list[Split],
    seed: int,
) -> Any:
    """Fit the candidate with the best score on the splits to all rows."""
    n_inputs = count_inputs(*read_training_features(X))
    candidates: list[Params] = distinct(
        {
            "degree": offered_degree(degree, n_inputs),
            "min_samples_leaf": size if isinstance(size, int) else max(5, int(size * len(y))),
            "ridge": ridge,
        }
        for degree, size, ridge in shortlist
    )
    judge = Judge(forest, _N_TREES, seed, scorer, X, y, splits, n_jobs=1)
    trials = judge.run(candidates, _SCREENING_TREES, range(len(splits)))
    best = max(trials, key=lambda trial: trial.merit)
    return forest(n_estimators=_N_TREES, n_jobs=1, random_state=seed, **best.params).fit(X, y)


class OutcomeForest(RegressorMixin, BaseEstimator):
    """The mean outcome in one arm, tuned for squared error."""

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    def fit(self, X: Any, y: NDArray[np.float64]) -> OutcomeForest:
        """Tune, and refit on all rows."""
        seed = self.random_state
        splits = make_splits(_INNER_FOLDS, X, y, None, None, seed)
        self.forest_ = _tune(
            ASBFRegressor, _OUTCOME_CANDIDATES, negative_squared_error, X, y, splits, seed
        )
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Predict the mean outcome."""
        return self.forest_.predict(X)


class PropensityForest(ClassifierMixin, BaseEstimator):
    """The probability of treatment, tuned for log loss.

    Squared error would overlook a probability that is wrongly near 0 or 1, and that is the
    mistake which inverse weighting magnifies.
    """

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    def fit(self, X: Any, y: NDArray[np.int64]) -> PropensityForest:
        """Tune, and refit on all rows. Each of the classes 0 and 1 needs two rows."""
        seed = self.random_state
        n_folds = min(_INNER_FOLDS, np.bincount(y).min())
        splits = list(StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(y, y))
        self.forest_ = _tune(
            ASBFClassifier, _PROPENSITY_CANDIDATES, negative_log_loss, X, y, splits, seed
        )
        self.classes_ = self.forest_.classes_
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Predict the probabilities of no treatment and of treatment."""
        return self.forest_.predict_proba(X)
