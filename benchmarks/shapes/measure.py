"""One forest's scores on one table of a family."""

import warnings
from typing import Any

from benchmarks.forests import default_forest
from benchmarks.scoring import loss_of
from benchmarks.timing import timed

from .families import FAMILIES, Family, Split


def total(model: Any, family: Family, split: Split) -> float:
    """Return the mean prediction on the test rows, over the mean of the training rows' y.

    No model can know the test rows' mean, which is far from the training rows' if events are rare.
    """
    X = split.X_test
    predicted = model.predict_proba(X)[:, 1] if family.classifies else model.predict(X)
    return float(predicted.mean() / split.y.mean())


def measure(library: str, name: str, size: int, seed: int) -> dict[str, float]:
    """Fit a library's default forest, and return its loss, its fit time and any `total`."""
    family = FAMILIES[name]
    split, model = family(seed, size), default_forest(library, family.classifies, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        _, seconds = timed(model.fit, split.X, split.y)
        log_floor = split.y.min() if family.in_logs else None
        scores = {"loss": loss_of(model, split.X_test, split.y_test, log_floor), "fit": seconds}
        if family.has_total:
            scores["total"] = total(model, family, split)
    return scores
