"""Compare asbf's time, memory and model size with other forests', as ratios in one run.

Each forest is fitted in a process of its own. A short call is repeated, and its median counts.
Memory is the rise in the process's peak. RMSE is on new rows, noise included.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any

from tqdm import tqdm

from benchmarks.report import markdown_table, print_environment, save_json
from benchmarks.speed.cases import CASES, HUGE_CASES, Case
from benchmarks.speed.measure import Run, measure

HEADER = ["Work", "Against", "Trees", "Threads", "asbf", "Other", "Ratio", "RMSE"]


def try_to_measure(run: Run, metrics: set[str]) -> dict[str, Any]:
    """Measure a run. One that lacks a library holds the reason, as "skipped"."""
    try:
        return measure(run, metrics)
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] == "asbf":
            raise
        return {"skipped": f"{error.name} is not installed"}


def measure_all(cases: dict[str, Case], n_rounds: int) -> dict[Run, dict[str, Any]]:
    """Measure each distinct run once in each round.

    Other work on the machine can only add time, so the least counts. Of memory, the most does.
    """
    metrics: dict[Run, set[str]] = defaultdict(set)
    for case in cases.values():
        metrics[case.ours].add(case.metric)
        metrics[case.theirs].add(case.metric)
    rounds: dict[Run, list[dict[str, Any]]] = defaultdict(list)
    progress = tqdm(list(metrics) * n_rounds, unit="forest", leave=False, disable=None)
    for run in progress:
        progress.set_description(f"{run.model} on {run.data}")
        rounds[run].append(try_to_measure(run, metrics[run]))
    return {
        run: {name: (max if name == "memory" else min)(r[name] for r in found) for name in found[0]}
        for run, found in rounds.items()
    }


def compare(case: Case, found: dict[Run, dict[str, Any]]) -> dict[str, Any]:
    """Gather a case's settings, measurements and ratio, as they are saved."""
    ours, theirs = (run._asdict() | found[run] for run in (case.ours, case.theirs))
    result = case._asdict() | {"ours": ours, "theirs": theirs}
    if reason := ours.get("skipped") or theirs.get("skipped"):
        return result | {"skipped": reason}
    gain = theirs[case.metric] / ours[case.metric]
    return result | {"ratio": 1 / gain if case.is_cost else gain}


def quantity(value: float, metric: str) -> str:
    """Write a measurement with its unit."""
    if metric in ("memory", "pickle"):
        return f"{value / 1e6:,.1f} MB"
    return f"{value:.2f} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def table_row(result: dict[str, Any]) -> list[str]:
    """Lay out one result under `HEADER`."""
    sides = ours, _ = result["ours"], result["theirs"]
    row = [result["work"], result["against"], str(ours["trees"]), str(ours["threads"])]
    if "skipped" in result:
        return [*row, "", "", f"skipped: {result['skipped']}", ""]
    metric, ratio = result["metric"], result["ratio"]
    rmse = " / ".join(f"{side['rmse']:.2f}" for side in sides if "rmse" in side)
    return [*row, *(quantity(side[metric], metric) for side in sides), f"{ratio:.2f}x", rmse]


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=CASES,
        default=list(CASES),
        metavar="CASE",
        help=f"any of {', '.join(CASES)} (default: all)",
    )
    parser.add_argument("--huge", action="store_true", help="add ten million rows, in 8 GB")
    parser.add_argument("--rounds", type=int, default=1, help="repeat it all; best times count")
    parser.add_argument("--trees", type=int, help="use this many in every case")
    parser.add_argument(
        "--json",
        type=Path,
        default=Path("build/speed.json"),
        metavar="FILE",
        help="where to save the results (default: %(default)s)",
    )
    args = parser.parse_args()
    cases = {name: CASES[name] for name in args.cases} | (HUGE_CASES if args.huge else {})
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if args.trees is not None:
        if args.trees < 1:
            parser.error("--trees must be at least 1")
        cases = {name: case.with_trees(args.trees) for name, case in cases.items()}

    found = measure_all(cases, args.rounds)
    results = {name: compare(case, found) for name, case in cases.items()}
    print(markdown_table(HEADER, map(table_row, results.values()), text_columns=2), end="\n\n")
    print_environment()
    save_json(args.json, results)


if __name__ == "__main__":
    main()
