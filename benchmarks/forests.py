"""The two default forests that generated tables are given to, with scikit-learn's cached."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import sklearn
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from asbf import ASBFClassifier, ASBFRegressor
from benchmarks.cache import cached
from benchmarks.grid import Cell, run_cells

_FORESTS = {
    "asbf": (ASBFRegressor, ASBFClassifier),
    "scikit-learn": (RandomForestRegressor, RandomForestClassifier),
}


def default_forest(library: str, classifies: bool, seed: int) -> Any:
    """Build the default forest of "asbf" or of "scikit-learn"."""
    regressor, classifier = _FORESTS[library]
    return (classifier if classifies else regressor)(random_state=seed)


def measure_both(
    measure: Callable[..., Any],
    draw: Callable[..., Any],
    cells: Sequence[Cell],
    folder: Path,
    jobs: int,
) -> dict[Cell, dict[str, Any]]:
    """Return ``measure(library, *cell)`` by cell, asbf's as "own" and the other as "baseline".

    The baseline is cached in `folder` under a hash of the table ``draw(*cell)``, so that it is
    fitted again when a generator changes.
    """
    keys = {cell: (joblib.hash(draw(*cell)), *cell) for cell in cells}
    store = folder / f"scikit-learn-{sklearn.__version__}.jsonl"
    baseline = cached(store, lambda _, *cell: measure("scikit-learn", *cell), keys.values(), jobs)
    own = dict(run_cells(partial(measure, "asbf"), cells, jobs))
    return {cell: {"own": own[cell], "baseline": baseline[key]} for cell, key in keys.items()}
