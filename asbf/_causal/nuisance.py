"""The default models of `estimate_ate`: honest forests, tuned on the rows that they are given.

A call tunes fifteen of them, so they share a short list of candidates in place of
`ASBFRegressorCV`'s search. The list runs from one global polynomial to small leaves. On one arm's
few rows the best score is partly luck, so the candidates share the trees by their held-out
likelihood (exponential weighting) and no single winner takes them all.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.model_selection import StratifiedKFold

from .._common.aliases import FloatArray
from .._estimators.classifier import ASBFClassifier
from .._estimators.regressor import ASBFRegressor
from .._input.folds import Split, make_splits
from .._input.schema import read_training_features
from .._prediction.average import average_trees
from .._tuning.candidates import Params, count_inputs, distinct, offered_degree
from .._tuning.scoring import HeldOut, Scorer, SquaredError
from .._tuning.trials import Judge

_N_TREES = 60
_SCREENING_TREES = 4
_INNER_FOLDS = 3
_TEMPERATURE = 4  # a log-likelihood that is lower by this much earns 1/e as many trees

# (degree, leaf size, ridge). A float leaf size is a share of the rows.
_OUTCOME_CANDIDATES = (
    (1, 0.5, 3.0), (2, 0.5, 10.0), (1, 0.1, 30.0), (1, 5, "auto"), (2, 20, 3.0), (0, 3, 1.0),
)  # fmt: skip
_PROPENSITY_CANDIDATES = (
    (1, 0.5, 3000.0), (1, 0.5, 300.0), (1, 0.5, 10.0), (1, 0.1, 30.0), (1, 20, 100.0), (0, 10, 1.0),
)  # fmt: skip


def _blend(
    kind: Any,
    shortlist: tuple[tuple[int, float, float | str], ...],
    log_likelihood: Scorer,
    X: Any,
    y: NDArray[Any],
    splits: list[Split],
    seed: int,
) -> Any:
    """Return a forest of this kind, fitted on all rows, with trees of the likely candidates."""
    matrix, schema = read_training_features(X)
    n_inputs = count_inputs(matrix, schema)
    candidates: list[Params] = distinct(
        {
            "degree": offered_degree(degree, n_inputs),
            "min_samples_leaf": size if isinstance(size, int) else max(5, int(size * len(y))),
            "ridge": ridge,
        }
        for degree, size, ridge in shortlist
    )
    targets = y[:, None].astype(np.float64)
    judge = Judge(matrix, schema, targets, None, splits, log_likelihood, _N_TREES, seed, 1)
    trials = judge.run(candidates, _SCREENING_TREES, range(len(splits)))
    shares = softmax([trial.merit * len(y) / _TEMPERATURE for trial in trials])
    sizes = np.rint(_N_TREES * shares).astype(int)
    forest, *others = (
        kind(int(size), n_jobs=1, random_state=seed + place, **params).fit(X, y)
        for place, (size, params) in enumerate(zip(sizes, candidates, strict=True))
        if size
    )
    forest.estimators_ += [tree for other in others for tree in other]
    return forest


def _normal_log_likelihood(forest: ASBFRegressor, test: HeldOut, n_wanted: int) -> float:
    """Return the mean per row, up to a constant that is the same for all candidates."""
    error = -SquaredError(np.abs(test.y).max() or 1.0)(forest, test, n_wanted)
    return float(-np.log(np.clip(error, 1e-300, 1e300)) / 2)


def _binary_log_likelihood(forest: ASBFRegressor, test: HeldOut, n_wanted: int) -> float:
    """Return the mean per row, with a floor so that no one mistake is infinitely bad."""
    chance = average_trees(forest._trees(), test.matrix, 1)
    return float(np.log(np.where(test.y, chance, 1 - chance).clip(0.01)).mean())


class OutcomeForest(RegressorMixin, BaseEstimator):
    """The mean outcome in one arm, tuned for squared error."""

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    def fit(self, X: Any, y: FloatArray) -> OutcomeForest:
        """Tune, and refit on all rows."""
        seed = self.random_state
        splits = make_splits(_INNER_FOLDS, X, y, None, None, seed)
        self.forest_ = _blend(
            ASBFRegressor, _OUTCOME_CANDIDATES, _normal_log_likelihood, X, y, splits, seed
        )
        return self

    def predict(self, X: Any) -> FloatArray:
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
        # With two classes, the regression forest that is scored has the classifier's trees.
        self.forest_ = _blend(
            ASBFClassifier, _PROPENSITY_CANDIDATES, _binary_log_likelihood, X, y, splits, seed
        )
        self.classes_ = self.forest_.classes_
        return self

    def predict_proba(self, X: Any) -> FloatArray:
        """Predict the probabilities of no treatment and of treatment."""
        return self.forest_.predict_proba(X)
