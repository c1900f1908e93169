"""Cross-fitting: the folds, and each row's predictions from models that never saw it."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone, is_classifier
from sklearn.model_selection import RepeatedStratifiedKFold

from .._common.parallel import run_tasks
from .._common.progress import Progress
from .._input.folds import Rows, Split, check_splits, take_rows

# With fewer training rows than this, an arm's model could not be checked on any of them.
_MIN_TRAINING_ROWS = 2


def make_repeats(
    cv: Any, n_repeats: int, X: Any, treated: NDArray[np.bool_], rng: np.random.RandomState
) -> list[list[Split]]:
    """Return the splits of each repeat. Within a repeat, every row is held out exactly once."""
    if isinstance(cv, Integral):
        if cv < 2:
            raise ValueError(f"cv must be at least 2 folds, got {cv}.")
        for name, size in ("treated", treated.sum()), ("untreated", (~treated).sum()):
            if size < cv:
                raise ValueError(
                    f"The {name} arm has {size} rows, too few for {cv} folds: each fold needs "
                    "rows of both arms. Lower cv, or collect more rows."
                )
        cv = RepeatedStratifiedKFold(n_splits=int(cv), n_repeats=n_repeats, random_state=rng)
    elif n_repeats != 1:
        raise ValueError(
            "n_repeats needs cv to be a number of folds. To repeat a splitter of your own, "
            "pass one that repeats itself, such as RepeatedStratifiedKFold."
        )
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            f"cv must be a number of folds, a splitter or (train, test) pairs, got {cv!r}."
        )
    splits = cv.split(X, treated.astype(int)) if hasattr(cv, "split") else cv
    return _group_into_repeats(check_splits(splits, len(treated)), treated)


def _group_into_repeats(splits: list[Split], treated: NDArray[np.bool_]) -> list[list[Split]]:
    repeats: list[list[Split]] = []
    current: list[Split] = []
    times_held_out = np.zeros(len(treated), dtype=np.intp)
    for train, test in splits:
        if np.isin(test, train).any():
            raise ValueError("cv gave a split whose test rows are also among its training rows.")
        for name, size in ("treated", treated[train].sum()), ("untreated", (~treated[train]).sum()):
            if size < _MIN_TRAINING_ROWS:
                raise ValueError(
                    f"The {name} arm is too small for these folds: one trains on {size} of its "
                    f"rows, and needs {_MIN_TRAINING_ROWS}. Stratify the folds by treatment, or "
                    "collect more rows."
                )
        current.append((train, test))
        np.add.at(times_held_out, test, 1)
        if (times_held_out == 1).all():
            repeats.append(current)
            current = []
            times_held_out[:] = 0
    if current:
        raise ValueError(
            "Cross-fitting needs test folds that hold every row exactly once per repeat, and "
            "those of cv do not. Use a number of folds, or StratifiedKFold."
        )
    return repeats


def cross_predict(
    tasks: dict[str, tuple[Any, NDArray[Any], NDArray[np.bool_]]],
    X: Any,
    repeats: list[list[Split]],
    rng: np.random.RandomState,
    n_jobs: int | None,
    verbose: bool,
) -> dict[str, NDArray[np.float64]]:
    """Predict out of fold, in arrays of shape (rows, repeats).

    A task is a model, its target, and a mask of the rows that it may learn from.
    """
    places, jobs = [], []
    for repeat, splits in enumerate(repeats):
        for train, test in splits:
            for name, (model, target, usable) in tasks.items():
                places.append((name, test, repeat))
                rows = train[usable[train]]
                jobs.append((_seeded(model, rng), X, target, rows, test))

    predictions = {name: np.empty((X.shape[0], len(repeats))) for name in tasks}
    with Progress(len(jobs), "Cross-fitting", verbose) as progress:

        def collect(values: NDArray[np.float64]) -> None:
            name, test, repeat = places[progress.done]
            if values.shape != test.shape or not np.isfinite(values).all():
                raise ValueError(f"The {name} model did not predict one finite number per row.")
            predictions[name][test, repeat] = values
            progress.advance(1)

        run_tasks(_fit_predict, jobs, n_jobs, collect)
    return predictions


def _seeded(model: Any, rng: np.random.RandomState) -> Any:
    """Clone a model, and fill in each `random_state` that its owner left at None."""
    model = clone(model)
    seed = int(rng.randint(2**31 - 1))
    unset = [
        name
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return model.set_params(**dict.fromkeys(unset, seed))


def _fit_predict(
    model: Any, X: Any, target: NDArray[Any], train: Rows, test: Rows, stop: object
) -> NDArray[np.float64]:
    known = target[train]
    if not is_classifier(model):
        values = model.fit(take_rows(X, train), known).predict(take_rows(X, test))
    elif known.min() == known.max():  # a rare binary outcome; most classifiers refuse one class
        values = np.full(len(test), known[0])
    else:
        model.fit(take_rows(X, train), known.astype(int))
        values = np.asarray(model.predict_proba(take_rows(X, test)))
        values = values[:, list(model.classes_).index(1)]
    return np.asarray(values, dtype=np.float64).ravel()
