"""Run a function on each cell of a grid, in processes of one thread, with a progress bar."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

Cell = tuple[Any, ...]  # the arguments of one call


def _run(function: Callable[..., Any], cell: Cell) -> tuple[Cell, Any]:
    with threadpool_limits(1):
        return cell, function(*cell)


def run_cells(
    function: Callable[..., Any], cells: Sequence[Cell], jobs: int = 1
) -> Iterable[tuple[Cell, Any]]:
    """Yield each cell with ``function(*cell)``, as the calls end."""
    parallel = Parallel(jobs, return_as="generator_unordered")
    results = parallel(delayed(_run)(function, cell) for cell in cells)
    return tqdm(results, total=len(cells), leave=False, disable=None)
