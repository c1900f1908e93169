"""Compare the default forest with scikit-learn's on seeded families of awkward tables.

A loss is the RMSE or the log loss on new rows, over scikit-learn's. A table is one family at one
size and seed. scikit-learn's results are cached, and asbf's never are.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

from benchmarks.forests import measure_both
from benchmarks.report import markdown_table, print_environment, save_json

from .families import CHOICES, FAMILIES, Split, select
from .measure import measure

FAR_WORSE = 1.1  # times scikit-learn's loss

Record = dict[str, Any]  # of one table: its family, size, seed, ratio and both forests' scores


def _draw(name: str, size: int, seed: int) -> Split:
    return FAMILIES[name](seed, size)


def _range_of_totals(records: list[Record], side: str) -> str:
    totals = [record[side]["total"] for record in records if "total" in record[side]]
    return f"{min(totals):.2f} to {max(totals):.2f}" if totals else ""


def details(records: list[Record]) -> str:
    """Lay out each family's losses by size, and its mean predictions over the mean of y."""
    rows = []
    for name in dict.fromkeys(record["family"] for record in records):
        tables = [record for record in records if record["family"] == name]
        losses = [
            gmean([table["ratio"] for table in tables if table["size"] == size])
            for size in FAMILIES[name].sizes
        ]
        losses.append(max(table["ratio"] for table in tables))
        totals = [_range_of_totals(tables, side) for side in ("own", "baseline")]
        rows.append([name, *(f"{loss:.2f}" for loss in losses), *totals])
    header = ["Family", "Loss, small", "Loss, large", "Worst", "Mean over y's", "scikit-learn's"]
    return markdown_table(header, rows, 1)


def summary(records: list[Record]) -> str:
    """Lay out the geometric mean, the share of far worse tables and the worst, by task."""
    groups = {
        "Numbers": [record for record in records if not FAMILIES[record["family"]].classifies],
        "Classes": [record for record in records if FAMILIES[record["family"]].classifies],
        "All": records,
    }
    rows = []
    for name, tables in groups.items():
        if tables:
            ratios = np.array([table["ratio"] for table in tables])
            losses = f"{gmean(ratios):.3f}", f"{np.mean(ratios > FAR_WORSE):.0%}"
            worst, totals = f"{ratios.max():.2f}", _range_of_totals(tables, "own")
            seconds = sum(table["own"]["fit"] for table in tables)
            rows.append([name, str(len(tables)), *losses, worst, totals, f"{seconds:.1f}"])
    header = ["Task", "Tables", "Loss", f"Over {FAR_WORSE}", "Worst", "Mean over y's", "Fits, s"]
    return markdown_table(header, rows, 1)


def main(argv: list[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shapes", description=__doc__)
    add = parser.add_argument
    add("--seeds", nargs="+", type=int, default=[0, 1], help="of the tables and the forests")
    add("--families", nargs="+", choices=CHOICES, metavar="NAME", help="steps/class, steps, class")
    add("--jobs", type=int, default=1, help="processes; -1 uses all cores")
    add("--cache", type=Path, default=Path("build/shapes"), metavar="FOLDER")
    add("--json", type=Path, default=Path("build/shapes.json"), metavar="FILE")
    args = parser.parse_args(argv)
    cells = [
        (name, size, seed)
        for name in select(args.families)
        for size in FAMILIES[name].sizes
        for seed in args.seeds
    ]
    records = []
    for cell, scores in measure_both(measure, _draw, cells, args.cache, args.jobs).items():
        name, size, seed = cell
        ratio = scores["own"]["loss"] / scores["baseline"]["loss"]
        records.append({"family": name, "size": size, "seed": seed, "ratio": ratio, **scores})
    save_json(args.json, records)
    print(details(records), summary(records), sep="\n\n", end="\n\n")
    print_environment()


if __name__ == "__main__":
    main()
