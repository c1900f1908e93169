"""The score that a large forest would have, worked out from a small one.

The squared error of a mean of B independent trees is ``a + v / B``. Scoring a small forest and its
parts gives v, and so the score at any B. Without that correction, settings with noisy trees, which
gain most from averaging, would be dropped first.
"""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import get_scorer, make_scorer
from sklearn.utils.metadata_routing import get_routing_for_object

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import raise_if_stopped
from .._common.rules import PAPER
from .._estimators.base import squeeze_outputs
from .._estimators.regressor import ASBFRegressor
from .._growth.kind import TreeKind
from .._input.doubts import without_doubts
from .._input.folds import Positions, take_rows
from .._losses.catalogue import make_loss
from .._model.average import average_trees


class TestRows(NamedTuple):
    """The test rows of one split."""

    rows: Positions
    matrix: Matrix
    y: FloatArray  # (rows, outputs)
    weights: FloatArray | None


# Of a fitted forest, the test rows, and the number of trees whose score is wanted.
Scorer = Callable[[ASBFRegressor, TestRows, int], float]


@dataclass
class SquaredError:
    """Minus the mean squared error, in a unit for each output. Each tree is a part."""

    units: FloatArray | float = 1.0

    def __call__(self, forest: ASBFRegressor, test: TestRows, n_wanted: int) -> float:
        n = len(forest)
        total, of_one = np.zeros(test.y.shape), 0.0
        for tree in forest:
            raise_if_stopped()
            errors = (average_trees([tree.tree_], test.matrix, 1) - test.y) / self.units
            total += errors
            of_one += _mean_square(errors, test.weights) / n
        of_all = _mean_square(total / n, test.weights)
        if n == n_wanted:
            return -of_all
        v = (of_one - of_all) / (1 - 1 / n)
        return -(max(of_all - v / n, 0) + v / n_wanted)

    def of_predictions(
        self, predictions: FloatArray, y: FloatArray, weights: FloatArray | None
    ) -> float:
        return -_mean_square((predictions - y) / self.units, weights)


def _mean_square(errors: FloatArray, weights: FloatArray | None) -> float:
    squares = (errors**2).mean(axis=1)
    if weights is None:
        return float(squares.mean())
    return float(np.average(squares, weights=weights / weights.max()))


class _Given(RegressorMixin, BaseEstimator):
    """Shows a scorer predictions that were made already, and are passed as X."""

    def predict(self, X: FloatArray) -> FloatArray:
        return X


@dataclass
class AnyScorer:
    """A scikit-learn scorer, which is given X as the user passed it.

    Other losses are only near ``a + v / B``, and nearer for large parts, so two halves are used.
    """

    scorer: Callable[..., float]
    X: Any
    weighted: bool

    @without_doubts()
    def __call__(self, forest: ASBFRegressor, test: TestRows, n_wanted: int) -> float:
        X, y = take_rows(self.X, test.rows), squeeze_outputs(test.y)
        options = {"sample_weight": test.weights} if self.weighted else {}
        score, n = float(self.scorer(forest, X, y, **options)), len(forest)
        if n == n_wanted:
            return score
        half, of_half = copy.copy(forest), 0.0
        for half.estimators_ in forest[: n // 2], forest[n // 2 :]:
            of_half += float(self.scorer(half, X, y, **options)) / 2
        return score + (score - of_half) * (1 - n / n_wanted)

    def of_predictions(
        self, predictions: FloatArray, y: FloatArray, weights: FloatArray | None
    ) -> float:
        options = {"sample_weight": weights} if self.weighted else {}
        return float(self.scorer(_Given(), *map(squeeze_outputs, (predictions, y)), **options))


ScoresPredictions = SquaredError | AnyScorer


def needs_only_predictions(scoring: Any) -> bool:
    """Tell a metric from a function of the user's, which may look inside the forest."""
    return scoring is None or isinstance(scoring, str) or hasattr(scoring, "set_score_request")


def output_units(targets: FloatArray, weights: FloatArray | None) -> FloatArray | float:
    """Return each output's spread, or 1 for a lone output whose own squares fit in float64."""
    targets = targets if weights is None else targets[weights > 0]
    sizes = np.abs(targets).max(axis=0)
    sizes[sizes == 0] = 1
    if len(sizes) == 1 and 1e-50 < sizes[0] < 1e50:
        return 1.0
    spreads = sizes * (targets / sizes).std(axis=0)
    return np.where(spreads > 0, spreads, sizes)


def own_scoring(grid: dict[str, list[Any]], targets: FloatArray, weights: FloatArray | None) -> Any:
    """Check y for each loss of a grid, and return the scorer of its only one, or None."""
    choices = (grid.get(name, [getattr(TreeKind, name)]) for name in ("criterion", "tweedie_power"))
    losses = [make_loss(criterion, power, PAPER) for criterion, power in product(*choices)]
    for loss in losses:
        loss.check(targets if weights is None else targets[weights > 0])
    if losses[0].is_squared or len({(type(loss), loss.power) for loss in losses}) > 1:
        return None
    scorer = make_scorer(losses[0].mean_error, greater_is_better=False)
    with config_context(enable_metadata_routing=True):
        return scorer.set_score_request(sample_weight=True)


def read_scoring(scoring: Any, X: Any, targets: FloatArray, weights: FloatArray | None) -> Scorer:
    """Check the `scoring` parameter, and return its scorer."""
    if scoring is None:
        return SquaredError(output_units(targets, weights))
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(
            f"The 'scoring' parameter must be one scorer, its name or None. Got {scoring!r}."
        )
    scorer = get_scorer(scoring) if isinstance(scoring, str) else scoring
    weighted = weights is not None and not _declines_weights(scorer)
    if weighted and not _takes_weights(scorer, targets):
        weighted = False
        if _binds(scorer):
            warnings.warn(
                f"scoring={scoring!r} takes no sample_weight, so the weights count in the fits but "
                "not in the scores. Use a scorer that takes them.",
                stacklevel=3,
            )
    if not weighted and not _binds(scorer):
        raise ValueError(
            "scoring must take (estimator, X, y). "
            "Wrap a metric of (y_true, y_pred) in sklearn.metrics.make_scorer."
        )
    return AnyScorer(scorer, X, weighted)


def _binds(scorer: Callable[..., float], **options: Any) -> bool:
    try:
        inspect.signature(scorer).bind("estimator", "X", "y", **options)
    except TypeError:
        return False
    return True


def _declines_weights(scorer: Callable[..., float]) -> bool:
    """Tell whether the user has called ``set_score_request(sample_weight=False)``."""
    if not (get_config()["enable_metadata_routing"] and hasattr(scorer, "set_score_request")):
        return False
    return get_routing_for_object(scorer).score.requests.get("sample_weight") is False


def _takes_weights(scorer: Callable[..., float], targets: FloatArray) -> bool:
    if not hasattr(scorer, "set_score_request"):
        return _binds(scorer, sample_weight=None)
    # What make_scorer returns takes any argument, and only a call shows what its metric takes.
    y = squeeze_outputs(targets)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scorer(_Given(), y, y, sample_weight=np.ones(len(y)))
    except Exception as error:  # Any other complaint is about the stand-in.
        return not (isinstance(error, TypeError) and "sample_weight" in str(error))
    return True
