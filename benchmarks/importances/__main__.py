"""Measure how well `feature_importances_` rank the true columns first, by average precision.

scikit-learn's figures are in parentheses. They are cached, and asbf's never are.
"""

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks.forests import default_forest, measure_both
from benchmarks.report import markdown_table, print_environment, save_json

from .families import FAMILIES, TASKS, draw


def precision(library: str, name: str, task: str, seed: int) -> float:
    """Return the average precision of a default forest's importances on one table."""
    X, y, is_true = draw(name, task, seed)
    forest = default_forest(library, task == "class", seed).fit(X, y)
    return float(average_precision_score(is_true, forest.feature_importances_))


def table_row(label: str, records: list[dict[str, Any]]) -> list[str]:
    """Lay out the mean precision of some tables, for each task."""
    cells = [label]
    for task in TASKS:
        pairs = [
            (record["own"], record["baseline"]) for record in records if record["task"] == task
        ]
        own, baseline = np.mean(pairs, axis=0)
        cells.append(f"{own:.2f} ({baseline:.2f})")
    return cells


def main(argv: list[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.importances", description=__doc__)
    add = parser.add_argument
    add("--seeds", nargs="+", type=int, default=list(range(6)), help="default: 0 to 5")
    add("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    add("--jobs", type=int, default=1, help="processes; -1 uses all cores")
    add("--cache", type=Path, default=Path("build/importances"), metavar="FOLDER")
    add("--json", type=Path, default=Path("build/importances.json"), metavar="FILE")
    args = parser.parse_args(argv)
    cells = list(product(args.families, TASKS, args.seeds))
    results = measure_both(precision, draw, cells, args.cache, args.jobs)
    records = [
        {"family": name, "task": task, "seed": seed, **precisions}
        for (name, task, seed), precisions in results.items()
    ]
    save_json(args.json, records)
    rows = [
        table_row(name, [record for record in records if record["family"] == name])
        for name in args.families
    ]
    rows.append(table_row("All", records))
    print(markdown_table(["Family", "Classes", "Numbers"], rows, 1), end="\n\n")
    print_environment()


if __name__ == "__main__":
    main()
