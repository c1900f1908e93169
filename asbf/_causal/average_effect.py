"""The paper's cross-fitted, doubly robust (AIPW) estimator of an average treatment effect."""

from __future__ import annotations

import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import is_classifier
from sklearn.utils import check_random_state

from .._input.folds import as_table
from .._input.parameters import check_parameters
from .._input.schema import read_training_features
from .crossfit import cross_predict, make_repeats
from .nuisance import OutcomeForest, PropensityForest
from .result import TreatmentEffect, by_repeat

# A propensity this close to 0 or 1 is poor overlap, however small the clipping bound is.
_POOR_OVERLAP = 0.01


def estimate_ate(
    X: Any,
    treatment: ArrayLike,
    y: ArrayLike,
    *,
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
    estimand : {"ate", "att"}, default="ate"
        Average the effect over everyone, or over the treated.
    outcome_model : scikit-learn estimator or None, default=None
        Cloned for each arm and fold. None is an honest forest, tuned inside the training folds.
        If y is 0 or 1, it may be a classifier with ``predict_proba``.
    propensity_model : scikit-learn estimator or None, default=None
        A classifier with ``predict_proba``, or a regressor. None is an honest probability
        forest, tuned inside the training folds.
    cv : int, splitter or iterable of (train, test) pairs, default=5
        A number of shuffled folds, stratified by treatment, or folds of your own. The test
        folds must hold every row once. If they go on to do so again, that is a further repeat.
    n_repeats : int, default=1
        Cross-fit this many times on fresh folds and take the median, so that the result depends
        less on the seed. Above 1, `cv` must be an int.
    propensity_clip : float, default=0.01
        Clip propensities to ``[propensity_clip, 1 - propensity_clip]``. Between 0 and 0.5.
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
    _check_options(estimand, n_repeats, propensity_clip, confidence_level)
    check_parameters({"verbose": verbose, "n_jobs": n_jobs, "random_state": random_state})
    X = as_table(X)
    if len(X.shape) != 2:
        raise ValueError(f"X must be a table of rows and columns, got shape {X.shape}.")
    if outcome_model is None or propensity_model is None:
        read_training_features(X)  # so that an error names a row of X, and not of a fold
    treated = _read_treatment(treatment, X.shape[0])
    outcome = _read_outcome(y, X.shape[0])
    outcome_model = _check_model(outcome_model, "outcome_model", OutcomeForest(), outcome)
    propensity_model = _check_model(
        propensity_model, "propensity_model", PropensityForest(), treated
    )
    rng = check_random_state(random_state)
    repeats = make_repeats(cv, n_repeats, X, treated, rng)

    tasks = {
        "propensity": (propensity_model, treated.astype(float), np.ones_like(treated)),
        "untreated outcome": (outcome_model, outcome, ~treated),
    }
    if estimand == "ate":
        tasks["treated outcome"] = (outcome_model, outcome, treated)
    predicted = cross_predict(tasks, X, repeats, rng, n_jobs, verbose > 0)

    _warn_of_poor_overlap(predicted["propensity"], propensity_clip, estimand)
    propensities = predicted["propensity"].clip(propensity_clip, 1 - propensity_clip)
    scores = _scores(estimand, treated[:, None], outcome[:, None], propensities, predicted)
    estimate, std_error = _pool(scores)
    columns = 0 if len(repeats) == 1 else slice(None)
    return TreatmentEffect(
        estimand=estimand,
        estimate=estimate,
        std_error=std_error,
        confidence_level=float(confidence_level),
        scores=scores[:, columns],
        propensities=propensities[:, columns],
        treatment=treated,
        propensity_clip=float(propensity_clip),
        n_clipped=int((propensities != predicted["propensity"]).any(axis=1).sum()),
        n_folds=len(repeats[0]),
        n_repeats=len(repeats),
    )


def _scores(
    estimand: str,
    treated: NDArray[np.bool_],
    y: NDArray[np.float64],
    propensity: NDArray[np.float64],
    predicted: dict[str, NDArray[np.float64]],
) -> NDArray[np.float64]:
    """Return the estimate plus each row's influence on it, in one column per repeat."""
    mu0 = predicted["untreated outcome"]
    if estimand == "ate":
        mu1 = predicted["treated outcome"]
        return mu1 - mu0 + np.where(treated, (y - mu1) / propensity, (mu0 - y) / (1 - propensity))
    share = treated.mean()
    terms = np.where(treated, 1.0, -propensity / (1 - propensity)) * (y - mu0) / share
    # The share of treated rows is itself an estimate. Its influence has mean zero.
    return terms + terms.mean(axis=0) * (1 - treated / share)


def _pool(scores: NDArray[np.float64]) -> tuple[float, float]:
    """Take the median estimate, and the error that gives the median upper 95% limit.

    This is DoubleML's rule. One repeat keeps its own estimate and standard error.
    """
    estimates, std_errors = by_repeat(scores)
    estimate = np.median(estimates)
    return float(estimate), float(np.median((estimates - estimate) / 1.96 + std_errors))


def _warn_of_poor_overlap(propensities: NDArray[np.float64], clip: float, estimand: str) -> None:
    bound = max(clip, _POOR_OVERLAP)
    low, high = (propensities < bound).any(axis=1), (propensities > 1 - bound).any(axis=1)
    count = int((high if estimand == "att" else low | high).sum())
    if count == 0:
        return
    where = f"above {1 - bound:g}" if estimand == "att" else f"outside [{bound:g}, {1 - bound:g}]"
    remedy = "keep only the kinds of row that occur in both arms"
    if not high.any():
        remedy += ", or ask for estimand='att', which does not need the unlikely-to-be-treated"
    warnings.warn(
        f"Poor overlap: {count} of {len(propensities)} rows have an estimated propensity {where}, "
        f"so the estimate may be biased and its interval too short. Look at plot_overlap(); "
        f"then {remedy}.",
        UserWarning,
        stacklevel=3,
    )


def _check_options(estimand: Any, n_repeats: Any, clip: Any, level: Any) -> None:
    if estimand not in ("ate", "att"):
        raise ValueError(f"estimand must be 'ate' or 'att', got {estimand!r}.")
    if not isinstance(n_repeats, Integral) or n_repeats < 1:
        raise ValueError(f"n_repeats must be an int, 1 or more, got {n_repeats!r}.")
    for name, value, top in ("propensity_clip", clip, 0.5), ("confidence_level", level, 1):
        if not isinstance(value, Real) or not 0 < float(value) < top:
            raise ValueError(f"{name} must lie strictly between 0 and {top}, got {value!r}.")
    if 1 - clip == 1:
        raise ValueError(f"propensity_clip={clip!r} is too small to keep a propensity below 1.")


def _check_model(model: Any, name: str, default: Any, target: NDArray[Any]) -> Any:
    if model is None:
        return default
    if isinstance(model, type) or not all(hasattr(model, m) for m in ("fit", "get_params")):
        raise ValueError(f"{name} must be a scikit-learn estimator or None, got {model!r}.")
    if is_classifier(model):
        if not hasattr(model, "predict_proba"):
            raise ValueError(f"{name} is a classifier with no predict_proba: {model!r}.")
        if not np.isin(target, (0, 1)).all():
            raise ValueError(f"{name} is a classifier, but y is not 0 or 1. Pass a regressor.")
    return model


def _read_column(values: ArrayLike, name: str, n_rows: int) -> NDArray[Any]:
    column = np.asarray(values)
    if column.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} must hold one value for each of the {n_rows} rows of X, "
            f"got shape {column.shape}."
        )
    return column.ravel()


def _as_numbers(column: NDArray[Any]) -> NDArray[np.float64]:
    """Convert to floats, with NaN for whatever is not a real number."""
    if column.dtype.kind in "biuf":
        return column.astype(np.float64)
    if column.dtype.kind != "O":
        return np.full(len(column), np.nan)
    return np.array([float(v) if hasattr(v, "__float__") else np.nan for v in column])


def _read_treatment(treatment: ArrayLike, n_rows: int) -> NDArray[np.bool_]:
    column = _read_column(treatment, "treatment", n_rows)
    numbers = _as_numbers(column)
    other = ~np.isin(numbers, (0, 1))
    if other.any():
        raise ValueError(
            f"treatment must be binary (0 and 1, or False and True), but {other.sum()} rows hold "
            f"something else, such as {column[other][:1].tolist()[0]!r}. Drop rows where it is "
            "missing, and name the treated level with a comparison: `treatment == level`."
        )
    treated = numbers == 1
    if treated.all() or not treated.any():
        raise ValueError(
            f"treatment must be binary with both arms present, but {treated.sum()} of {n_rows} "
            "rows are treated."
        )
    return treated


def _read_outcome(y: ArrayLike, n_rows: int) -> NDArray[np.float64]:
    outcome = _as_numbers(_read_column(y, "y", n_rows))
    n_bad = int((~np.isfinite(outcome)).sum())
    if n_bad:
        raise ValueError(f"y must hold finite numbers, but {n_bad} rows are NaN, infinite or text.")
    return outcome
