"""Searches that are small enough to test with."""

from asbf import ASBFRegressorCV

FIXED = {
    "degree": 1,
    "min_samples_leaf": 5,
    "ridge": 3.0,
    "max_features": 0.75,
    "alpha": 0.1,
    "honest": True,
    "splitter": "best",
    "clip": True,
}


def narrow(**options):
    """A search over only what the options name."""
    return ASBFRegressorCV(**{"n_estimators": 6, "cv": 2, "random_state": 0, **FIXED, **options})
