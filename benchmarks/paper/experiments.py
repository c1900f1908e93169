"""The four experiments. Each function runs one method on one seeded draw."""

from __future__ import annotations

import csv
import warnings
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import root_mean_squared_error
from sklearn.preprocessing import minmax_scale

import asbf
from asbf.datasets import make_causal, make_friedman, make_sparse_exponential

from .methods import DEFAULT, Method

SIMULATIONS = {
    "Friedman, N=500": (make_friedman, 500),
    "Friedman, N=1000": (make_friedman, 1000),
    **{f"s={s}": (partial(make_sparse_exponential, n_informative=s), 1000) for s in (2, 6, 10)},
}
# group: (file, the value of its first column that selects the group's rows)
GROUPS = {
    "red": ("wine-red.csv", None),
    "white": ("wine-white.csv", None),
    "male": ("abalone.csv", "M"),
    "female": ("abalone.csv", "F"),
    "infant": ("abalone.csv", "I"),
}
RATE_FEATURES = 2
RATE_SIZES = tuple(1000 * 2**step for step in range(8))
RATE_DEGREES = {"q=0": 0, "q=1": 1, "q=2": 2}
# The theorems fix how k grows with N, but not where it starts: k at N = 1,000, by degree.
_FIRST_LEAF_SIZES = (4, 16, 60)
_TEST_SEEDS = 1_000_000  # added to a draw's seed, to give test rows that no draw trains on


def simulation(setting: str, method: str, seed: int, n_trees: int) -> dict[str, float]:
    """RMSE to the true function at 1,000 fresh points."""
    generate, n_rows = SIMULATIONS[setting]
    model = Method(method, n_trees, random_state=seed).fit(*generate(n_rows, random_state=seed))
    X_test, truth = generate(1000, noise=0, random_state=_TEST_SEEDS + seed)
    return {"rmse": root_mean_squared_error(truth, model.predict(X_test))}


def real(group: str, method: str, seed: int, n_trees: int, folder: Path) -> dict[str, float]:
    """Test RMSE within one group: three fifths to train, one to tune and one to test."""
    X, y = read_group(folder, group)
    order = np.random.RandomState(seed).permutation(len(y))
    known, test = np.split(order, [ceil(3 * len(y) / 5) + ceil(len(y) / 5)])
    model = Method(method, n_trees, held_out=0.25, random_state=seed).fit(X[known], y[known])
    return {"rmse": root_mean_squared_error(y[test], model.predict(X[test])), "rows": len(test)}


def read_group(folder: Path, group: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Read a group's rows from a CSV with a header and the target last; scale X to [0, 1]."""
    name, label = GROUPS[group]
    with open(folder / name, newline="") as file:
        rows = [row for row in csv.reader(file) if row][1:]
    if label is not None:
        rows = [row[1:] for row in rows if row[0] == label]
    if not rows:
        raise ValueError(f"{folder / name} has no rows for the group {group!r}.")
    table = np.array(rows, dtype=float)
    return minmax_scale(table[:, :-1]), table[:, -1]


def ate(setting: str, method: str, seed: int, n_trees: int) -> dict[str, float]:
    """The error of the five-fold estimate, and its 95% interval's length and coverage."""
    study = make_causal(setting=setting, random_state=seed)
    model = None if method == DEFAULT else Method(method, n_trees // 4)  # 15 are fitted a draw
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Poor overlap")  # recorded below instead
        effect = asbf.estimate_ate(
            study.X,
            study.treatment,
            study.y,
            outcome_model=model,
            propensity_model=model,
            random_state=seed,
        )
    low, high = effect.confidence_interval
    return {
        "error": effect.estimate - study.ate,
        "length": high - low,
        "covered": float(low <= study.ate <= high),
        "clipped": effect.n_clipped,
    }


def rate_exponent(degree: int) -> float:
    """The r of the theorems at alpha = 0.5 and beta = 1: k grows as N^r, and MSE falls as N^-r."""
    return 2 * (degree + 1) / (RATE_FEATURES + 2 * (degree + 1))


def rate(size: str, method: str, seed: int, n_trees: int) -> dict[str, float]:
    """MSE of the balanced median forest on ``10 sin(pi x1 x2)``, with the theorems' leaf size."""
    n_rows, degree = int(size), RATE_DEGREES[method]
    rng = np.random.RandomState(seed)
    X = rng.uniform(size=(n_rows + 5000, RATE_FEATURES))
    truth = 10 * np.sin(np.pi * X.prod(axis=1))
    leaf_size = _FIRST_LEAF_SIZES[degree] * (n_rows / 1000) ** rate_exponent(degree)
    forest = asbf.ASBFRegressor(
        ceil(n_trees / 20),  # the theorems hold for any number
        alpha=0.5,
        min_samples_leaf=round(leaf_size),
        max_features=1,
        degree=degree,
        ridge=0,
        honest_fraction=0.5,
        clip=False,
        random_state=seed,
    ).fit(X[:n_rows], truth[:n_rows] + rng.standard_normal(n_rows))
    return {"mse": float(np.mean((forest.predict(X[n_rows:]) - truth[n_rows:]) ** 2))}
