"""Measure monotonic constraints and the other losses on the suite's tables.

Each figure is a ratio of test losses. A constrained forest meets scikit-learn's boosting with the
same constraints. Another loss meets the better of that boosting and our own default, by that loss.
The time is that of the fit, over the default's.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn import metrics
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from asbf import ASBFClassifier, ASBFRegressor
from asbf._common.rules import Rules
from benchmarks.report import markdown_table, print_environment, save_json
from benchmarks.rules import OFF, without
from benchmarks.scoring import FLOOR, log_loss
from benchmarks.suite.catalogue import TABLES
from benchmarks.suite.folds import Fold, folds
from benchmarks.timing import timed


class Setting(NamedTuple):
    """`parameters` gives ours and boosting's, or None if a table does not suit the setting."""

    parameters: Callable[[Fold], tuple[dict[str, Any], dict[str, Any] | None] | None]
    loss: Callable[[np.ndarray, np.ndarray], float]
    meets_default: bool = True
    classifies: bool = False


def _strongest(n: int, fold: Fold) -> tuple[dict[str, Any], dict[str, Any]]:
    ranks = fold.X.select_dtypes("number").rank()
    strength = ranks.corrwith(pd.Series(fold.y, ranks.index).rank()).dropna()
    chosen = {name: int(np.sign(strength[name])) for name in strength.abs().nlargest(n).index}
    return {"monotonic_cst": chosen}, {"monotonic_cst": chosen}


def _counts(fold: Fold) -> tuple[dict[str, Any], dict[str, Any]] | None:
    y = np.append(fold.y, fold.y_test)
    return ({"criterion": "poisson"}, {"loss": "poisson"}) if y.min() >= 0 else None


def _amounts(fold: Fold) -> tuple[dict[str, Any], dict[str, Any]] | None:
    y = np.append(fold.y, fold.y_test)
    return ({"criterion": "gamma"}, {"loss": "gamma"}) if y.min() > 0 else None


def _deviance(power: float, y: np.ndarray, predicted: np.ndarray) -> float:
    """The default forest may predict zero, so every prediction is raised to a small floor."""
    least = FLOOR * min(y.mean(), y[y > 0].min())
    return metrics.mean_tweedie_deviance(y, predicted.clip(least), power=power)


SETTINGS = {
    "2 constraints": Setting(partial(_strongest, 2), metrics.root_mean_squared_error, False),
    "5 constraints": Setting(partial(_strongest, 5), metrics.root_mean_squared_error, False),
    "poisson": Setting(_counts, partial(_deviance, 1)),
    "gamma": Setting(_amounts, partial(_deviance, 2)),
    "absolute_error": Setting(
        lambda fold: ({"criterion": "absolute_error"}, {"loss": "absolute_error"}),
        metrics.mean_absolute_error,
    ),
    "entropy": Setting(lambda fold: ({"criterion": "entropy"}, None), log_loss, classifies=True),
}


def run(model: Any, fold: Fold) -> tuple[np.ndarray, float]:
    """Return a model's answers for the test rows, and the seconds that its fit took."""
    _, seconds = timed(model.fit, fold.X, fold.y)
    return getattr(model, "predict_proba", model.predict)(fold.X_test), seconds


def boost(parameters: dict[str, Any], fold: Fold, seed: int) -> np.ndarray:
    """Return boosting's predictions. It takes at most 255 labels, so more become codes."""
    texts = fold.X.select_dtypes("category")
    many = [name for name in texts if len(texts[name].cat.categories) > 255]
    X, X_test = (each.assign(**{n: each[n].cat.codes for n in many}) for each in fold[::2])
    model = HistGradientBoostingRegressor(random_state=seed, **parameters)
    return run(model, fold._replace(X=X, X_test=X_test))[0]


def measure(
    fold: Fold, classifies: bool, names: list[str], seed: int, rules: Rules
) -> dict[str, list[float]]:
    """Return the ratios of loss, of time and of the mean prediction to y's, by setting."""
    estimator = ASBFClassifier if classifies else ASBFRegressor
    kind = partial(estimator._under(rules), random_state=seed)
    (default, usual_seconds), found = run(kind(), fold), {}
    for name in names:
        setting = SETTINGS[name]
        if setting.classifies == classifies and (parameters := setting.parameters(fold)):
            answers, seconds = run(kind(**parameters[0]), fold)
            peers = [default] * setting.meets_default
            peers += [boost(parameters[1], fold, seed)] if parameters[1] else []
            own, *others = (setting.loss(fold.y_test, each) for each in (answers, *peers))
            mean = 1 if classifies else answers.mean() / fold.y_test.mean()
            found[name] = [own / min(others), seconds / usual_seconds, float(mean)]
    return found


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.losses", description=__doc__)
    add = parser.add_argument
    add("--part", choices=["tuning", "reporting"], default="reporting")
    add("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    add("--off", nargs="+", choices=OFF, default=[], metavar="RULE", help="rules to turn off")
    add("--rows", type=int, default=10_000, help="to train on, at most")
    add("--seeds", nargs="+", type=int, default=[0])
    add("--json", type=Path, default=Path("build/losses.json"), metavar="FILE")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    results: dict[str, dict[str, list[list[float]]]] = {name: {} for name in args.settings}
    rules = without(*args.off)
    with threadpool_limits(1):
        for table in (table for table in TABLES if table.part == args.part):
            for seed in args.seeds:
                fold = next(folds(table, seed))
                fold = fold._replace(X=fold.X[: args.rows], y=fold.y[: args.rows])
                by_setting = measure(fold, table.classifies, args.settings, seed, rules)
                for name, ratios in by_setting.items():
                    results[name].setdefault(table.name, []).append(ratios)
            save_json(args.json, results)
    rows = []
    for name, by_table in results.items():
        losses, times = np.transpose([gmean(np.array(own)[:, :2]) for own in by_table.values()])
        cells = [f"{gmean(each):.3f} ({each.max():.2f})" for each in (losses, times)]
        rows.append([name, str(len(losses)), *cells])
    print(markdown_table(["Setting", "Tables", "Loss (worst)", "Fit time (worst)"], rows, 1))
    print_environment()


if __name__ == "__main__":
    main()
