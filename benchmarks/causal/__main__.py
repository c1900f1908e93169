"""Compare ASBFCausalForest with grf's causal_forest on simulated studies, one thread each.

Each finished fit is appended to OUTPUT, and is not run again. The tables cover all that it holds.
"""

from __future__ import annotations

import argparse
import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from asbf._common.progress import Progress
from benchmarks import grf
from benchmarks.cells import load_cells
from benchmarks.report import markdown_table, print_environment

from .designs import DESIGNS
from .measure import METHODS, measure

# (method, design, rows, seed, whether the effect is made constant) -> measure -> value
Cells = dict[tuple[Any, ...], dict[str, float]]


def main(argv: list[str] | None = None) -> None:
    """Run what is missing from the output file, and print the tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.causal", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, nargs="+", default=[500, 2000], help="default: %(default)s")
    add("--draws", type=int, default=4, help="of each design and size (default: %(default)s)")
    add("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS), metavar="NAME")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--constant", action="store_true", help="make every effect 1, to measure false alarms")
    add("--output", type=Path, default=Path("build/causal.jsonl"), help="default: %(default)s")
    options = parser.parse_args(argv)
    if "grf" in options.methods and grf.version() is None:
        parser.error("grf needs R and its package grf. Install them, or pass --methods asbf")

    options.output.parent.mkdir(parents=True, exist_ok=True)
    done = load_cells(options.output)
    grid = product(range(options.draws), options.rows, options.designs, options.methods)
    cells = [(method, design, n, seed, options.constant) for seed, n, design, method in grid]
    todo = [cell for cell in cells if cell not in done]
    with open(options.output, "a") as file, Progress(len(todo), "Studies", True) as progress:
        for cell in todo:
            done[cell] = measure(*cell)
            print(json.dumps([cell, done[cell]]), file=file, flush=True)
            progress.advance()
    print(compare(done), false_alarms(done), sep="\n\n", end="\n\n")
    print_environment()


def _means(runs: list[dict[str, float]]) -> dict[str, float]:
    return {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}


def compare(done: Cells) -> str:
    """Tabulate asbf's means, with grf's in parentheses. Where both ran, only shared draws count."""
    shapes = {"rmse": ".2f", "coverage": ".0%", "width": ".2f", "seconds": ".1f"}
    rows, ratios = [], []
    for n_rows, design in product(sorted({cell[2] for cell in done}), DESIGNS):
        ours, theirs = (
            {c[3]: run for c, run in done.items() if (*c[:3], c[4]) == (m, design, n_rows, False)}
            for m in METHODS
        )
        seeds = ours.keys() & theirs.keys() or ours.keys()
        if not seeds:
            continue
        own = _means([ours[seed] for seed in seeds])
        texts, ratio = [format(own[name], shape) for name, shape in shapes.items()], ""
        if seeds <= theirs.keys():
            rival = _means([theirs[seed] for seed in seeds])
            texts = [
                f"{own[name]:{shape}} ({rival[name]:{shape}})" for name, shape in shapes.items()
            ]
            ratios.append(own["rmse"] / rival["rmse"])
            ratio = f"{ratios[-1]:.2f}"
        rows.append([design, f"{n_rows:,}", str(len(seeds)), ratio, *texts])
    if ratios:
        rows.append(["Geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.2f}", *[""] * 4])
    header = ["Design", "Rows", "Draws", "RMSE ratio", "RMSE", "Coverage", "Width", "Fit, s"]
    return markdown_table(header, rows, 1)


def false_alarms(done: Cells) -> str:
    """Tabulate the studies of constant effect: the predictions' spread, and the test at 5%."""
    rows = []
    for method, n_rows in sorted({(cell[0], cell[2]) for cell in done if cell[4]}):
        runs = [run for c, run in done.items() if (c[0], c[2], c[4]) == (method, n_rows, True)]
        means, rejected = _means(runs), np.mean([run["p_value"] < 0.05 for run in runs])
        numbers = f"{means['spread']:.3f}", f"{means['coverage']:.0%}", f"{rejected:.1%}"
        rows.append([method, f"{n_rows:,}", str(len(runs)), *numbers])
    return markdown_table(["Method", "Rows", "Studies", "Spread", "Coverage", "Rejected"], rows, 1)


if __name__ == "__main__":
    main()
