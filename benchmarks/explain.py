"""Measure TreeExplainer: its speed against shap's, and its distance from brute force.

python -m benchmarks.explain speed
python -m benchmarks.explain distance
python -m benchmarks.explain distance --folder tables --tables concrete yacht
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from asbf import ASBFClassifier, ASBFRegressor, TreeExplainer
from asbf._model.model import model_of

from .report import markdown_table, print_environment
from .shapley import shapley_values, worth_by_background, worth_by_paths
from .timing import timed

SHAPES = [(1_000, 10), (10_000, 10), (5_000, 50)]
N_QUERIES, N_BACKGROUND = 100, 100
# Brute force visits 2^columns subsets, so it gets fewer columns, queries and background rows.
MOST_COLUMNS, N_CHECKED, N_CHECKED_BACKGROUND = 8, 20, 25


def _seconds(kind: Callable, model: object, data: np.ndarray | None, X: np.ndarray) -> float:
    """Return the CPU time to make an explainer and explain X."""
    return timed(lambda: kind(model, data).shap_values(X))[1]


def _races(n_trees: int) -> Iterator[tuple]:
    """Yield a name, the two forests, and a table whose last rows are the queries."""
    for n_rows, n_columns in SHAPES:
        table = datasets.make_friedman1(n_rows + N_QUERIES, n_columns, noise=1, random_state=0)
        name = f"Friedman 1, {n_rows:,} × {n_columns}"
        yield name, ASBFRegressor(n_trees), RandomForestRegressor(n_trees), *table
    table = datasets.load_breast_cancer(return_X_y=True)
    yield (
        "breast cancer, classifiers",
        ASBFClassifier(n_trees),
        RandomForestClassifier(n_trees),
        *table,
    )


def measure_speed(n_trees: int) -> Iterator[list[str]]:
    import shap

    for name, ours, theirs, X, y in _races(n_trees):
        X, y, queries = X[:-N_QUERIES], y[:-N_QUERIES], X[-N_QUERIES:]
        for forest in ours, theirs:
            forest.set_params(random_state=0).fit(X, y)
        for kind, data in ("Path-dependent", None), ("Interventional", X[:N_BACKGROUND]):
            own = _seconds(TreeExplainer, ours, data, queries)
            other = _seconds(shap.TreeExplainer, theirs, data, queries)
            times = [f"{1000 * seconds / N_QUERIES:.3g}" for seconds in (own, other)]
            yield [name, kind, *times, f"{other / own:.2g}"]


def _tables(folder: Path | None, names: list[str] | None) -> Iterator[tuple]:
    if folder is not None:
        from .tables import integer_codes, load_suite

        for name, (X, y) in load_suite(folder, names).items():
            yield name, ASBFRegressor, integer_codes(X), y
        return
    yield "Friedman 1", ASBFRegressor, *datasets.make_friedman1(1000, 8, noise=1, random_state=0)
    yield "Friedman 2", ASBFRegressor, *datasets.make_friedman2(1000, noise=50, random_state=0)
    yield "Friedman 3", ASBFRegressor, *datasets.make_friedman3(1000, noise=0.05, random_state=0)
    yield "diabetes", ASBFRegressor, *datasets.load_diabetes(return_X_y=True)
    yield "breast cancer", ASBFClassifier, *datasets.load_breast_cancer(return_X_y=True)
    yield "wine", ASBFClassifier, *datasets.load_wine(return_X_y=True)
    yield "iris", ASBFClassifier, *datasets.load_iris(return_X_y=True)


def distance(values: np.ndarray, exact: np.ndarray) -> float:
    """Return the mean absolute error over the exact values' mean absolute size."""
    return float(np.abs(values - exact.reshape(values.shape)).mean() / np.abs(exact).mean())


def measure_distance(n_trees: int, folder: Path | None, names: list[str] | None) -> Iterator[list]:
    for name, kind, X, y in _tables(folder, names):
        rows = np.random.default_rng(0).permutation(len(X))[: 2000 + N_CHECKED]
        X, y = np.ascontiguousarray(X[rows, :MOST_COLUMNS]), y[rows]
        queries, X, y = X[:N_CHECKED], X[N_CHECKED:], y[N_CHECKED:]
        model, background = kind(n_trees, random_state=0).fit(X, y), X[:N_CHECKED_BACKGROUND]
        worth = worth_by_paths([tree.tree_ for tree in model.estimators_], queries)
        if finish := model_of(model, "This benchmark").last_step:
            worth = np.array([finish.apply(row) for row in worth])
        by_paths = distance(TreeExplainer(model).shap_values(queries), shapley_values(worth))
        predict = getattr(model, "predict_proba", model.predict)
        exact = shapley_values(worth_by_background(predict, queries, background))
        by_background = distance(TreeExplainer(model, background).shap_values(queries), exact)
        yield [name, kind.__name__, f"{by_paths:.1%}", f"{by_background:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["speed", "distance"])
    parser.add_argument("--trees", type=int, default=100)
    parser.add_argument("--folder", type=Path, help="for distance: CSV files with the target last")
    parser.add_argument("--tables", nargs="+", help="with --folder: only these tables")
    options = parser.parse_args()
    if options.tables and not options.folder:
        parser.error("--tables needs --folder")
    if options.folder and options.what == "speed":
        parser.error("--folder is for distance")
    print_environment()
    if options.what == "speed":
        header = ["Table", "Values", "asbf, ms", "shap, ms", "Ratio"]
        rows = measure_speed(options.trees)
    else:
        header = ["Table", "Model", "Path-dependent", "Interventional"]
        rows = measure_distance(options.trees, options.folder, options.tables)
    print(markdown_table(header, [], 2))
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
