"""The paper's cross-fitted, doubly robust (AIPW) estimator of an average treatment effect."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from .._common.aliases import FloatArray
from .._common.warn import warn_user
from .._input.folds import as_table
from .._input.groups import read_groups
from .._input.parameters import check_parameters
from .._input.schema import read_training_features
from . import arguments
from .crossfit import cross_predict, make_repeats
from .errors import mean_and_error
from .nuisance import DefaultModel
from .result import TreatmentEffect

# A propensity this close to 0 or 1 is poor overlap, however small the clipping bound is.
_MOST_REPEATS = 10_000
_POOR_OVERLAP = 0.01


def estimate_ate(
    X: Any,
    treatment: ArrayLike,
    y: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    estimand: str = "ate",
    outcome_model: Any = None,
    propensity_model: Any = None,
    cv: Any = 5,
    n_repeats: int = 1,
    propensity_clip: float = 0.01,
    confidence_level: float = 0.95,
    verbose: int = 0,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> TreatmentEffect:
    """Estimate the average effect of a binary treatment, with a confidence interval.

    For each fold, an outcome model for each arm and a propensity model are fitted on the other
    folds. Their predictions give each row a doubly robust score, and the estimate is the mean
    score. It is a causal effect if X holds every common cause of the treatment and y, and if
    every kind of row has some chance of being in either arm.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        Covariates from before the treatment, in any form that `ASBFRegressor` accepts.
    treatment : array-like of shape (n_samples,)
        1 or True for the treated, 0 or False for the rest. Rows are matched by position.
    y : array-like of shape (n_samples,)
        The outcome.
    groups : array-like of shape (n_samples,) or None, default=None
        Labels of clusters whose rows are not independent. The folds keep each group whole, models
        whose ``fit`` takes ``groups`` are given them, and the standard error is clustered.
    estimand : {"ate", "att"}, default="ate"
        Average the effect over everyone, or over the treated.
    outcome_model : scikit-learn estimator or None, default=None
        Cloned for each arm and fold. None is an honest forest, tuned inside the training folds.
        If y is 0 or 1, it may be a classifier with ``predict_proba``.
    propensity_model : scikit-learn estimator, float, array-like or None, default=None
        A classifier with ``predict_proba``, or a regressor. None is an honest probability
        forest, tuned inside the training folds. Known propensities, as in an experiment, are one
        number for all rows or one for each.
    cv : int, splitter or iterable of (train, test) pairs, default=5
        A number of shuffled folds, stratified by treatment, or folds of your own. The test
        folds must hold every row once. If they go on to do so again, that is a further repeat.
    n_repeats : int, default=1
        Cross-fit this many times on fresh folds and take the median, so that the result depends
        less on the seed. Above 1, `cv` must be an int.
    propensity_clip : float, default=0.01
        Clip propensities to ``[propensity_clip, 1 - propensity_clip]``. Between 0 and 0.5.
        The effect on the treated needs only the upper bound, and gets only that.
    confidence_level : float, default=0.95
        Level of the confidence interval, between 0 and 1.
    verbose : int, default=0
        Above 0, draw a progress bar.
    n_jobs : int or None, default=None
        Number of models to fit at once; -1 uses all cores. It does not change the result.
    random_state : int, RandomState or None, default=None
        Seeds the folds, and each model whose own ``random_state`` is None.

    Returns
    -------
    effect : TreatmentEffect
        Has ``estimate``, ``std_error``, ``confidence_interval``, ``p_value``, ``scores``,
        ``propensities``, ``summary()`` and ``plot_overlap()``.

    Warns
    -----
    UserWarning
        If overlap is poor: some propensities lie beyond the clipping bounds, or within 0.01 of
        0 or 1. For the effect on the treated, only those near 1 count.

    Examples
    --------
    >>> from asbf import estimate_ate
    >>> from asbf.datasets import make_causal
    >>> study = make_causal(500, random_state=0)
    >>> effect = estimate_ate(study.X, study.treatment, study.y, random_state=0)
    >>> low, high = effect.confidence_interval
    >>> low < study.ate < high
    True
    """
    arguments.check_estimand(estimand)
    if not isinstance(n_repeats, Integral) or not 1 <= int(n_repeats) <= _MOST_REPEATS:
        raise ValueError(
            f"n_repeats must be an int from 1 to {_MOST_REPEATS:,}, got {n_repeats!r}. Each repeat "
            "fits every model on every fold."
        )
    clip = arguments.check_clip(propensity_clip)
    level = arguments.check_share("confidence_level", confidence_level)
    check_parameters({"verbose": verbose, "n_jobs": n_jobs, "random_state": random_state})
    X = as_table(X)
    if len(X.shape) != 2:
        raise ValueError(f"X must be a table of rows and columns, got shape {X.shape}.")
    if outcome_model is None or propensity_model is None:
        read_training_features(X)  # so that an error names a row of X, and not of a fold
    treated = arguments.read_binary_treatment(treatment, X.shape[0])
    outcome = arguments.read_numbers(y, "y", X.shape[0])
    codes = read_groups(groups, X.shape[0])
    outcome_model = arguments.check_outcome_model(outcome_model, outcome)
    outcome_model = DefaultModel() if outcome_model is None else outcome_model
    propensity_model = arguments.check_propensity_model(propensity_model, treated)
    propensity_model = DefaultModel(chances=True) if propensity_model is None else propensity_model
    rng = check_random_state(random_state)
    repeats = make_repeats(cv, n_repeats, X, treated, codes, groups, rng)

    tasks = {
        "propensity": (propensity_model, treated.astype(float), np.ones_like(treated)),
        "untreated outcome": (outcome_model, outcome, ~treated),
    }
    if estimand == "ate":
        tasks["treated outcome"] = (outcome_model, outcome, treated)
    predicted = cross_predict(tasks, X, repeats, {"groups": codes}, rng, n_jobs, verbose > 0)

    propensities, n_clipped = clip_propensities(predicted["propensity"], clip, estimand)
    means = predicted["untreated outcome"], predicted.get("treated outcome")
    scores = binary_scores(treated[:, None], outcome[:, None], propensities, *means)
    estimate, std_error = _pool(*mean_and_error(scores, None, codes))
    columns = 0 if len(repeats) == 1 else slice(None)
    return TreatmentEffect(
        estimand=estimand,
        estimate=estimate,
        std_error=std_error,
        confidence_level=level,
        scores=scores[:, columns],
        propensities=propensities[:, columns],
        treatment=treated,
        propensity_clip=clip,
        n_clipped=n_clipped,
        n_folds=len(repeats[0]),
        n_repeats=len(repeats),
        groups=codes,
    )


def binary_scores(
    treated: NDArray[np.bool_],
    y: FloatArray,
    propensity: FloatArray,
    mu0: FloatArray,
    mu1: FloatArray | None,
    weights: FloatArray | None = None,
) -> FloatArray:
    """Return the estimate plus each row's influence on it, in one column per repeat.

    Without the treated arm's means ``mu1``, the effect is that on the treated.
    """
    if mu1 is not None:
        return mu1 - mu0 + np.where(treated, (y - mu1) / propensity, (mu0 - y) / (1 - propensity))
    share = np.average(treated, axis=0, weights=weights)
    terms = np.where(treated, 1.0, -propensity / (1 - propensity)) * (y - mu0) / share
    # The share of treated rows is itself an estimate. Its influence has mean zero.
    return np.asarray(terms + np.average(terms, axis=0, weights=weights) * (1 - treated / share))


def _pool(estimates: FloatArray, std_errors: FloatArray) -> tuple[float, float]:
    """Take the median estimate, and the error that gives the median upper 95% limit.

    This is DoubleML's rule. One repeat keeps its own estimate and standard error.
    """
    estimate = np.median(estimates)
    return float(estimate), float(np.median((estimates - estimate) / 1.96 + std_errors))


def clip_propensities(
    propensities: FloatArray, clip: float, estimand: str
) -> tuple[FloatArray, int]:
    """Return the clipped columns and the number of clipped rows, and warn of poor overlap."""
    bound = max(clip, _POOR_OVERLAP)
    low, high = (propensities < bound).any(axis=1), (propensities > 1 - bound).any(axis=1)
    if count := int((high if estimand == "att" else low | high).sum()):
        top = f"{1 - bound:g}"
        where = f"above {top}" if estimand == "att" else f"outside [{bound:g}, {top}]"
        remedy = "keep only the kinds of row that occur in both arms"
        if not high.any():
            remedy += ", or ask for estimand='att', which does not need the unlikely-to-be-treated"
        warn_user(
            f"Poor overlap: {count} of {len(propensities)} rows have an estimated propensity "
            f"{where}, so the estimate may be biased and its interval too short. Look at "
            f"plot_overlap(); then {remedy}."
        )
    # The effect on the treated divides by no propensity, so a lower bound would only bias it.
    possible = propensities.clip(0) if estimand == "att" else propensities
    clipped = possible.clip(0 if estimand == "att" else clip, 1 - clip)
    return clipped, int((clipped != possible).any(axis=1).sum())
