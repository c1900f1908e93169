"""The contestants, and their scores on one table."""

import pickle
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.metrics import roc_auc_score

import asbf
from benchmarks.accuracy import Model
from benchmarks.classification.tables import Fold

FLOOR = 0.001  # of a probability in the log loss


def _lightgbm(**settings: Any) -> Any:
    from lightgbm import LGBMClassifier

    return LGBMClassifier(verbose=-1, **settings)


def _catboost(n_jobs: int, random_state: int) -> Any:
    from catboost import CatBoostClassifier

    # It suits its learning rate to the number of rounds.
    return CatBoostClassifier(
        200, thread_count=n_jobs, random_seed=random_state, verbose=0, allow_writing_files=False
    )


BASELINE = "scikit-learn"
MODELS = {
    BASELINE: Model("scikit-learn", RandomForestClassifier),
    "asbf": Model("ASBFClassifier", asbf.ASBFClassifier, takes_frames=True),
    "extra-trees": Model("ExtraTrees", ExtraTreesClassifier),
    "lightgbm": Model("LightGBM", _lightgbm),
    "catboost": Model("CatBoost", _catboost),
}


def score(estimator: Any, folds: Iterable[Fold]) -> dict[str, float]:
    """Give the scores over the test rows of all folds, and a fit's mean CPU seconds and size."""
    parts, seconds, sizes = [], [], []
    for fold in folds:
        start = time.process_time()
        model = clone(estimator).fit(fold.X, fold.y)
        seconds.append(time.process_time() - start)
        sizes.append(len(pickle.dumps(model)))
        parts.append((model.predict_proba(fold.X_test), fold.y_test))
    probabilities, y = (np.concatenate(part) for part in zip(*parts, strict=True))
    own = probabilities[np.arange(len(y)), y]
    return {
        "log_loss": float(-np.log(np.maximum(own, FLOOR)).mean()),
        "accuracy": float(np.mean(probabilities.argmax(axis=1) == y)),
        "confidence": float(probabilities.max(axis=1).mean()),
        "auc": float(np.mean([roc_auc_score(y == k, p) for k, p in enumerate(probabilities.T)])),
        "seconds": float(np.mean(seconds)),
        "bytes": float(np.mean(sizes)),
    }
