"""Turn off each of the default forest's rules in turn, on the suite's tuning tables and the shapes.

The figures are the changes that this brings: in the logarithm of the loss, and in the fit time and
the size of the saved state. A rule that does not show here needs a hard case in the tests.
"""

import argparse
import pickle
import warnings
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbf import ASBFClassifier, ASBFRegressor
from asbf._common.rules import DEFAULT, Rules
from benchmarks.grid import run_cells
from benchmarks.report import markdown_table, print_environment, save_json
from benchmarks.scoring import loss_of
from benchmarks.shapes.families import CHOICES, FAMILIES, Family, Split, select
from benchmarks.suite.catalogue import TABLES, Table
from benchmarks.suite.folds import Fold, csv_tables, folds
from benchmarks.timing import timed

OFF = {rule.name: rule.metadata["off"] for rule in fields(Rules)}
OFFSET = 0.1  # on a log loss. Otherwise a row or two of a nearly solved table would decide all.
PARTS = {"real": "Real tables", "shapes": "Shapes"}
HEADER = ["Rule", "Regression", "Worst", "Classification", "Worst", "Fit time", "Size", "Worst on"]

Scores = dict[str, list[list[float]]]  # by the rule that is off, or "", and then by seed


class Problem(NamedTuple):
    """A real table or a family of shapes, at some number of training rows."""

    source: Table | Family
    rows: int

    @property
    def name(self) -> str:
        """Its name in the results."""
        if isinstance(self.source, Table):
            return self.source.name
        return f"{self.source.name}/{self.rows}"

    def split(self, seed: int) -> Fold | Split:
        """Return the training rows and the test rows."""
        if isinstance(self.source, Family):
            return self.source(seed, self.rows)
        fold = next(folds(self.source, seed))
        return fold._replace(X=fold.X[: self.rows], y=fold.y[: self.rows])


def without(*names: str) -> Rules:
    """Return the default's rules, with some turned off."""
    return replace(DEFAULT, **{name: OFF[name] for name in names})


def score(problem: Problem, names: list[str], trees: int, seeds: list[int]) -> Scores:
    """Return the logarithms of the loss, the fit time and the size, with each rule off in turn.

    One call has all of a problem's fits, so that the times that are compared lie close together.
    """
    source = problem.source
    estimator = ASBFClassifier if source.classifies else ASBFRegressor
    in_logs = isinstance(source, Family) and source.in_logs
    variants = {"": DEFAULT} | {name: without(name) for name in names}
    scores: Scores = {name: [] for name in variants}
    for seed in seeds:
        X, y, X_test, y_test = problem.split(seed)
        for name, rules in variants.items():
            model = estimator._under(rules)(trees, random_state=seed)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                _, seconds = timed(model.fit, X, y)
                loss = loss_of(model, X_test, y_test, log_floor=y.min() if in_logs else None)
            if source.classifies:
                loss += OFFSET
            size = len(pickle.dumps(model.__getstate__()))  # The subclass has no name to pickle.
            scores[name].append(np.log([loss, seconds, size]).tolist())
    return scores


def table_row(name: str, results: dict[Problem, Scores]) -> list[str]:
    """Lay out one rule's changes under `HEADER`."""
    problems = list(results)
    by_seed = [np.subtract(scores[name], scores[""]) for scores in results.values()]
    losses, times, sizes = np.mean(by_seed, axis=1).T
    classifies = np.array([problem.source.classifies for problem in problems])
    cells = [name]
    for changes in losses[~classifies], losses[classifies]:
        cells += [f"{changes.mean():+.4f}", f"{changes.max():+.4f}"] if len(changes) else ["", ""]
    cells += [f"{np.exp(changes.mean()):.2f}x" for changes in (times, sizes)]
    return [*cells, problems[losses.argmax()].name if losses.max() > 0 else ""]


def choose_problems(part: str, args: argparse.Namespace) -> list[Problem]:
    """Return the problems of one of `PARTS`."""
    if part == "shapes":
        families = [FAMILIES[name] for name in select(args.families)]
        return [Problem(family, size) for family in families for size in family.sizes]
    tables = [table for table in TABLES if table.part == "tuning"]
    tables += csv_tables(args.folder) if args.folder else []
    return [Problem(table, args.rows) for table in tables]


def main(argv: list[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rules", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, nargs="?", help="more tuning tables: CSV files with the target last")
    add("--rules", nargs="+", choices=OFF, default=list(OFF), metavar="RULE")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--families", nargs="+", choices=CHOICES, metavar="NAME", help="of shapes; default: all")
    add("--trees", type=int, default=50)
    add("--rows", type=int, default=3000, help="of a real table to train on, at most")
    add("--seeds", nargs="+", type=int, default=[0, 1, 2])
    add("--jobs", type=int, default=1, help="processes; -1 uses all cores")
    add("--json", type=Path, default=Path("build/rules.json"), metavar="FILE")
    args = parser.parse_args(argv)
    run = partial(score, names=args.rules, trees=args.trees, seeds=args.seeds)
    saved: dict[str, dict[str, Scores]] = {part: {} for part in args.parts}
    for part in args.parts:
        cells, results = [(problem,) for problem in choose_problems(part, args)], {}
        for (problem,), scores in run_cells(run, cells, args.jobs):
            results[problem] = saved[part][problem.name] = scores
            save_json(args.json, saved)
        table = markdown_table(HEADER, [table_row(name, results) for name in args.rules], 1)
        print(f"## {PARTS[part]}", table, sep="\n\n", end="\n\n", flush=True)
    print_environment()


if __name__ == "__main__":
    main()
