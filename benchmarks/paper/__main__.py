"""Rerun the experiments of Zhang, Ji and Bradic (arXiv:2402.11228).

Each finished fit is appended to OUTPUT/results.jsonl, and is not run again: interrupt at will,
and use a fresh folder after changing the library. The tables cover all that the folder holds.
"""

from __future__ import annotations

import argparse
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks import grf
from benchmarks.cache import cached
from benchmarks.timing import timed

from . import experiments, methods, report

EXPERIMENTS = ("simulations", "real", "ate", "rates")
_REPEATS = {"simulations": 200, "real": 10, "ate": 200, "rates": 20}
_TREES, _QUICK_TREES = 200, 8
_Cell = tuple[str, str, str, int]  # experiment, setting, method, seed


def main(argv: list[str] | None = None) -> None:
    """Run what is missing from the output folder, then write and print the report."""
    options = _parse(argv)
    n_trees = _QUICK_TREES if options.quick else options.trees or _TREES
    run = partial(_run, n_trees, options.data)
    done = cached(options.output / "results.jsonl", run, _plan(options), options.jobs)

    results = report.arrange(done)
    text = report.tables(results)
    (options.output / "tables.md").write_text(text)
    print(text)
    if "rates" in results and find_spec("matplotlib"):
        report.plot_rates(results["rates"], options.output / "rates.png")
    elif "rates" in results:
        print("No plot of the rates: matplotlib is not installed.")
    print(f"Results are in {options.output}")


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("data", nargs="?", type=Path, help="folder of wine-red.csv, wine-white.csv, abalone.csv")
    add("--quick", action="store_true", help="one draw and 8 trees, saved in OUTPUT/quick")
    add("--repeats", type=int, help="draws of each setting (default: 200, 10, 200 and 20)")
    add("--trees", type=int, help=f"of a forest (default: {_TREES}); keep one number to a folder")
    add("--only", nargs="+", choices=EXPERIMENTS, help="run only these experiments")
    add("--methods", nargs="+", choices=methods.ALL, help="run only these methods")
    add("--jobs", type=int, default=1, help="processes; -1 uses all cores")
    add("--output", type=Path, default=Path("build/paper"), help="default: %(default)s")
    options = parser.parse_args(argv)

    for name, count in ("repeats", options.repeats), ("trees", options.trees):
        if count is not None and (count < 1 or options.quick):
            parser.error(f"--{name} must be 1 or more, and cannot go with --quick")
    if options.quick:
        options.output /= "quick"
    if options.data is not None:
        for name, _ in experiments.GROUPS.values():
            if not (options.data / name).is_file():
                parser.error(f"{options.data} has no {name}")
    elif options.only is None:
        print("Skipping wine and abalone: no folder of tables was given.")
        options.only = [name for name in EXPERIMENTS if name != "real"]
    elif "real" in options.only:
        parser.error("the real experiment needs a folder of tables")
    for name in options.methods or methods.ALL:
        if needed := methods.lacks(name):
            if options.methods:
                parser.error(f"{name} needs {needed}")
            print(f"Skipping {name}, which needs {needed}.")
    return options


def _plan(options: argparse.Namespace) -> list[_Cell]:
    """List the fits draw by draw, so that an interrupted run is still a fair comparison."""
    names = options.methods or [name for name in methods.ALL if not methods.lacks(name)]
    grids = {
        "simulations": (list(experiments.SIMULATIONS), names),
        "real": (list(experiments.GROUPS), names),
        "ate": (["a", "b"], names),
        "rates": ([str(size) for size in experiments.RATE_SIZES], list(experiments.RATE_DEGREES)),
    }
    cells = [
        (experiment, setting, method, seed)
        for experiment in dict.fromkeys(options.only or EXPERIMENTS)
        for seed in range(1 if options.quick else options.repeats or _REPEATS[experiment])
        for setting in grids[experiment][0]
        for method in grids[experiment][1]
    ]
    return sorted(cells, key=lambda cell: cell[3])


def _processor_seconds() -> float:
    return time.process_time() + grf.seconds_spent()


def _run(n_trees: int, folder: Path, experiment: str, *draw: Any) -> dict[str, float]:
    run: Any = {
        "simulations": experiments.simulation,
        "real": partial(experiments.real, folder=folder),
        "ate": experiments.ate,
        "rates": experiments.rate,
    }[experiment]
    result, seconds = timed(run, *draw, n_trees, clock=_processor_seconds)
    return {**result, "seconds": seconds}


if __name__ == "__main__":
    main()
