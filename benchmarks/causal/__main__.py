"""Compare ASBFCausalForest with grf's forests on simulated studies, one thread each.

Each finished fit is appended to OUTPUT, and is not run again. The tables cover all that it holds.
Errors are compared on the draws that both methods ran, and coverage is counted on all.
"""

from __future__ import annotations

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

from benchmarks import grf
from benchmarks.cache import cached
from benchmarks.report import markdown_table, print_environment

from .designs import DESIGNS, REPORTING
from .measure import METHODS, measure

Runs = dict[int, dict[str, float]]  # seed -> measure -> value
Cells = dict[tuple[Any, ...], dict[str, float]]  # by method, design, rows and seed


def main(argv: list[str] | None = None) -> None:
    """Run what is missing from the output file, and print the tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.causal", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, nargs="+", default=[500, 2000], help="default: %(default)s")
    add("--draws", type=int, default=20, help="of each design and size (default: %(default)s)")
    add("--designs", nargs="+", choices=DESIGNS, default=list(REPORTING), metavar="NAME")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--output", type=Path, default=Path("build/causal.jsonl"), help="default: %(default)s")
    options = parser.parse_args(argv)
    if "grf" in options.methods and grf.version() is None:
        parser.error("grf needs R and its package grf. Install them, or pass --methods asbf")

    grid = product(range(options.draws), options.rows, options.designs, options.methods)
    cells = [(method, design, n_rows, seed) for seed, n_rows, design, method in grid]
    done = cached(options.output, measure, cells)
    print(compare_effects(done), compare_averages(done), sep="\n\n", end="\n\n")
    print_environment()


def _by_study(done: Cells) -> dict[tuple[str, int], tuple[Runs, Runs]]:
    """Return asbf's runs and grf's, for each design and size that asbf ran on."""
    found = {
        (design, n): tuple(
            {c[3]: run for c, run in done.items() if c[:3] == (method, design, n)}
            for method in METHODS
        )
        for design, n in product(DESIGNS, sorted({cell[2] for cell in done}))
    }
    return {study: (ours, theirs) for study, (ours, theirs) in found.items() if ours}


def _mean(runs: Runs, name: str, seeds: Any = None) -> float:
    values = [runs[seed][name] for seed in runs if seeds is None or seed in seeds]
    return float(np.mean(values)) if values else np.nan


def _ratio(ours: Runs, theirs: Runs, name: str) -> float:
    return _mean(ours, name, theirs) / _mean(theirs, name, ours)


def compare_effects(done: Cells) -> str:
    """Tabulate the conditional effects, with grf's figures in parentheses."""
    shapes, rows = {"rmse": ".2f", "coverage": ".0%", "score": ".2f", "seconds": ".1f"}, []
    for (design, n_rows), (ours, theirs) in _by_study(done).items():
        texts = [
            f"{_mean(ours, name):{shape}} ({_mean(theirs, name):{shape}})"
            for name, shape in shapes.items()
        ]
        draws, ratio = f"{len(ours)} ({len(theirs)})", f"{_ratio(ours, theirs, 'rmse'):.2f}"
        rows.append([design, f"{n_rows:,}", draws, ratio, *texts])
    header = ["Design", "Rows", "Draws", "RMSE ratio", "RMSE", "Coverage", "Score", "Fit, s"]
    return markdown_table(header, rows, 1)


def compare_averages(done: Cells) -> str:
    """Tabulate each average over the designs that have it, with grf's coverage in parentheses."""
    groups: dict[tuple[str, str], list[tuple[Runs, Runs]]] = {}
    for (design, _), (ours, theirs) in _by_study(done).items():
        for name in next(iter(ours.values())):
            if name.endswith(": covered"):
                key = type(DESIGNS[design]).__name__, name.removesuffix(": covered")
                groups.setdefault(key, []).append((ours, theirs))
    rows = []
    for (kind, name), studies in groups.items():
        ratio = gmean([_ratio(*each, f"{name}: squared error") for each in studies]) ** 0.5
        ours, theirs = (
            [run[f"{name}: covered"] for each in studies for run in each[side].values()] or [np.nan]
            for side in (0, 1)
        )
        coverage = f"{np.mean(ours):.1%} ({np.mean(theirs):.1%})"
        rows.append([kind, name, f"{len(ours):,}", f"{ratio:.2f}", coverage])
    return markdown_table(["Kind", "Estimate", "Draws", "RMSE ratio", "Coverage"], rows, 2)


if __name__ == "__main__":
    main()
