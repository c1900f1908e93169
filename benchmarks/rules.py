"""Turn off each of the default forest's rules in turn, on the suite's tuning tables.

The figures are the changes that this brings: in the logarithm of the loss, and in the fit time and
the size of the pickle. A rule that does not show here needs a hard case in the tests.
"""

import argparse
import pickle
import time
import warnings
from dataclasses import fields, replace
from pathlib import Path
from unittest import mock

import numpy as np
from tqdm import tqdm

from asbf import ASBFClassifier, ASBFRegressor
from asbf._common import rules
from benchmarks.report import markdown_table, print_environment, save_json
from benchmarks.suite.catalogue import TABLES, Table
from benchmarks.suite.folds import Fold, csv_tables, folds
from benchmarks.suite.measure import FLOOR

OFF = {each.name: each.metadata["off"] for each in fields(rules.Rules)}
OFFSET = 0.1  # on a log loss. Otherwise a row or two of a nearly solved table would decide all.
HEADER = ["Rule", "Regression", "Worst", "Classification", "Worst", "Fit time", "Size"]


def score(table: Table, fold: Fold, trees: int, rows: int, seed: int) -> list[float]:
    """Return the logarithms of the loss, the fit time and the size."""
    kind, start = ASBFClassifier if table.classifies else ASBFRegressor, time.process_time()
    model = kind(trees, degree=1, random_state=seed).fit(fold.X[:rows], fold.y[:rows])
    seconds = time.process_time() - start
    if table.classifies:
        is_true = model.classes_ == fold.y_test[:, None]
        loss = -np.log((model.predict_proba(fold.X_test) * is_true).sum(axis=1).clip(FLOOR)).mean()
        loss += OFFSET
    else:
        loss = np.sqrt(np.mean((model.predict(fold.X_test) - fold.y_test) ** 2))
    return np.log([loss, seconds, len(pickle.dumps(model))]).tolist()


def table_row(name: str, changes: np.ndarray, classifies: np.ndarray) -> list[str]:
    """Lay out one rule's changes, given as (tables, 3), under `HEADER`."""
    losses = [changes[classifies == task, 0] for task in (False, True)]
    cells = [f"{each:+.4f}" for own in losses for each in (own.mean(), own.max())]
    return [name, *cells, *(f"{each:.2f}x" for each in np.exp(changes[:, 1:].mean(axis=0)))]


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rules", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, nargs="?", help="more tuning tables: CSV files with the target last")
    add("--rules", nargs="+", choices=OFF, default=list(OFF), metavar="RULE")
    add("--trees", type=int, default=50, help="the mix needs 50")
    add("--rows", type=int, default=3000, help="to train on, at most")
    add("--seeds", nargs="+", type=int, default=[0, 1, 2])
    add("--json", type=Path, default=Path("build/rules.json"), metavar="FILE")
    args = parser.parse_args()
    tables = [table for table in TABLES if table.part == "tuning"]
    tables += csv_tables(args.folder) if args.folder else []
    warnings.simplefilter("ignore")
    results: dict[str, list[list[list[float]]]] = {name: [] for name in ["", *args.rules]}
    # Table by table, so that the times that are compared lie close together.
    for table in tqdm(tables, unit="table", leave=False, disable=None):
        firsts = {seed: next(folds(table, seed)) for seed in args.seeds}
        for name, own in results.items():
            changed = replace(rules.DEFAULT, **{name: OFF[name]} if name else {})
            with mock.patch.object(rules, "DEFAULT", changed):
                own.append([score(table, firsts[s], args.trees, args.rows, s) for s in firsts])
        save_json(args.json, results)
    classifies = np.array([table.classifies for table in tables])
    changes = {name: np.subtract(results[name], results[""]).mean(axis=1) for name in args.rules}
    print(markdown_table(HEADER, [table_row(*each, classifies) for each in changes.items()], 1))
    print_environment()


if __name__ == "__main__":
    main()
