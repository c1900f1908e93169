"""The benchmarks' cache: a file with one JSON line for each finished cell of a grid.

A report can cover all that a file holds, which a cache under hashed keys could not list.
"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from benchmarks.grid import Cell, run_cells


def _load(store: Path) -> dict[Cell, Any]:
    if not store.exists():
        return {}
    text = store.read_text()
    whole = text[: text.rfind("\n") + 1]
    if whole != text:  # a run was killed in the middle of a line
        store.write_text(whole)
    return {tuple(cell): result for cell, result in map(json.loads, whole.splitlines())}


def cached(
    store: Path, function: Callable[..., Any], cells: Iterable[Cell], jobs: int = 1
) -> dict[Cell, Any]:
    """Save ``function(*cell)`` for each cell that the store lacks, and return all that it holds."""
    done = _load(store)
    missing = [cell for cell in dict.fromkeys(cells) if cell not in done]
    store.parent.mkdir(parents=True, exist_ok=True)
    for cell, result in run_cells(function, missing, jobs):
        done[cell] = result
        with store.open("a") as file:
            file.write(json.dumps([cell, result]) + "\n")
    return done
