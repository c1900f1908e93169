"""The models that the suite compares, each on one thread and with the frame that suits it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

import asbf
from benchmarks.suite.catalogue import Table

LARGE_TREES = 30  # in a forest on a large table
CATBOOST_CLASS_ROUNDS = 200  # It suits its learning rate to them. 1,000 would take hours.
# Settings that people carry over from scikit-learn's forest, by their names on the command line.
PASTED: dict[str, dict[str, Any]] = {
    "bootstrap=True": {"bootstrap": True},
    "min_samples_leaf=1": {"min_samples_leaf": 1},
    "max_samples=0.2": {"max_samples": 0.2},  # scikit-learn keeps its bootstrap, as this requires
    "max_features=sqrt": {"max_features": "sqrt"},
}


class Contestant(NamedTuple):
    """`build` takes a table, its training frame and a seed."""

    label: str
    package: str  # whose version its cached results belong to
    build: Callable[[Table, pd.DataFrame, int], Any]
    recode: Callable[[pd.Series], pd.Series]  # what it gets in place of a categorical column


def _forest(regressor: type, classifier: type) -> Callable[..., Any]:
    def build(table: Table, X: pd.DataFrame, seed: int) -> Any:
        kind = classifier if table.classifies else regressor
        return kind(LARGE_TREES if table.part == "large" else 100, random_state=seed)

    return build


def _lightgbm(table: Table, X: pd.DataFrame, seed: int) -> Any:
    from lightgbm import LGBMClassifier, LGBMRegressor

    kind = LGBMClassifier if table.classifies else LGBMRegressor
    return kind(n_jobs=1, random_state=seed, verbose=-1)


def _catboost(table: Table, X: pd.DataFrame, seed: int) -> Any:
    from catboost import CatBoostClassifier, CatBoostRegressor

    texts = [name for name in X if not pd.api.types.is_numeric_dtype(X[name])]
    settings = {"thread_count": 1, "random_seed": seed, "verbose": 0, "allow_writing_files": False}
    if table.classifies:
        return CatBoostClassifier(CATBOOST_CLASS_ROUNDS, cat_features=texts, **settings)
    return CatBoostRegressor(cat_features=texts, **settings)


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(column.cat.categories.dtype)


BASELINE = "scikit-learn"
CONTESTANTS = {
    BASELINE: Contestant(
        "scikit-learn",
        "scikit-learn",
        _forest(RandomForestRegressor, RandomForestClassifier),
        lambda column: column.cat.codes,
    ),
    "asbf": Contestant("asbf", "asbf", _forest(asbf.ASBFRegressor, asbf.ASBFClassifier), _as_text),
    "asbf-cv": Contestant(
        "ASBFRegressorCV", "asbf", _forest(asbf.ASBFRegressorCV, asbf.ASBFClassifier), _as_text
    ),
    "lightgbm": Contestant("LightGBM", "lightgbm", _lightgbm, lambda column: column),
    "catboost": Contestant(
        "CatBoost", "catboost", _catboost, lambda column: column.astype(object).fillna("missing")
    ),
}


def prepare(X: pd.DataFrame, contestant: Contestant) -> pd.DataFrame:
    """Return the frame that a contestant is given."""
    return X.assign(**{name: contestant.recode(X[name]) for name in X.select_dtypes("category")})
