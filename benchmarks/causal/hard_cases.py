"""Count the causal forest's false alarms, and its coverage where that is hardest.

Tests are at 5% and intervals at 95%. The effect is 1 for all rows, except in the last study.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LinearRegression

from asbf import ASBFCausalForest, estimate_ate
from benchmarks.report import markdown_table, print_environment

from .designs import DESIGNS


def _covers(interval: tuple, truth: object) -> float:
    return float(np.mean((interval[0] <= truth) & (truth <= interval[1])))


def constant_effect(seed: int, n_groups: int | None = None) -> dict[str, float]:
    """500 confounded rows. A cluster shares part of its first feature and of its noise."""
    rng = np.random.default_rng(seed)
    X, noise, groups = rng.normal(size=(500, 5)), rng.normal(size=500), None
    if n_groups:
        groups = np.arange(500) % n_groups
        X[:, 0], noise = 0.7 * (
            np.array([X[:, 0], noise]) + rng.normal(size=(2, n_groups))[:, groups]
        )
    treated = rng.random(500) < expit(X[:, 1] / 2)
    y = X[:, 1] + np.abs(X[:, 2]) + treated + noise
    forest = ASBFCausalForest(random_state=seed).fit(X, treated, y, groups=groups)
    return {
        "The calibration test rejects": forest.calibration_test().p_value < 0.05,
        "A slope of the projection rejects": forest.best_linear_projection([0]).p_values[1] < 0.05,
        "The average effect covers": _covers(forest.average_effect().confidence_interval, 1),
    }


def rare_treatment(seed: int) -> dict[str, float]:
    """A trial of 10,000 rows, with the propensity given and linear models."""
    rng = np.random.default_rng(seed)
    X, treated = rng.normal(size=(10_000, 2)), rng.random(10_000) < 0.004
    y = X[:, 0] + treated + rng.normal(size=10_000)
    effect = estimate_ate(
        X, treated, y, outcome_model=LinearRegression(), propensity_model=0.004, random_state=seed
    )
    return {"`estimate_ate` covers": _covers(effect.confidence_interval, 1)}


def responsive_tenth(seed: int) -> dict[str, float]:
    """600 rows, of which a tenth have an effect of twice the noise, and the others none."""
    study, fresh = DESIGNS["tenth"].draw(600, seed), DESIGNS["tenth"].draw(1000, seed + 10**6)
    forest = ASBFCausalForest(random_state=seed).fit(study.X, study.treatment, study.y)
    parts = {"in that tenth": fresh.effect > 0, "elsewhere": fresh.effect == 0}
    return {
        f"Conditional effects cover {where}": _covers(
            forest.confidence_interval(fresh.X[rows]), fresh.effect[rows]
        )
        for where, rows in parts.items()
    }


STUDIES = {
    "Independent rows": constant_effect,
    "20 clusters": lambda seed: constant_effect(seed, 20),
    "0.4% are treated": rare_treatment,
    "A tenth respond": responsive_tenth,
}


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser("python -m benchmarks.causal.hard_cases", description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    seeds = range(parser.parse_args().draws)
    warnings.simplefilter("ignore", UserWarning)
    header = ["Study", "Outcome", "Share"]
    print(markdown_table(header, [], 2))
    for name, study in STUDIES.items():
        runs = [study(seed) for seed in seeds]
        rows = [[name, key, f"{np.mean([run[key] for run in runs]):.1%}"] for key in runs[0]]
        print(*markdown_table(header, rows, 2).splitlines()[2:], sep="\n", flush=True)
    print_environment()


if __name__ == "__main__":
    main()
