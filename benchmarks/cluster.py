"""Fit a Parquet table that is several times a worker's memory, on worker processes of this machine.

y is Friedman's function of 5 of the 20 columns, with unit noise, and the partitions are sorted by
the first column. Times are on the clock, and include reading the table. This needs Linux or macOS.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from asbf import ASBFRegressor
from asbf.dask import DaskASBFRegressor
from benchmarks.report import markdown_table, print_environment
from benchmarks.speed.measure import peak_bytes
from benchmarks.timing import timed
from benchmarks.uncertainty import friedman

COLUMNS, N_PARTS, N_QUERIES = [f"x{place}" for place in range(20)], 200, 50_000
HEADER = [
    "Model", "Rows", "Workers", "Seconds", "Workers' peaks, MB", "Client's, MB", "RMSE",
    "Without noise",
]  # fmt: skip


class Result(NamedTuple):
    """What one fit took, and its RMSE on new rows."""

    seconds: float
    peaks: list[int]  # of each worker
    own_peak: int
    error: float
    bare_error: float  # against the true mean
    max_samples: int | None


def write_table(folder: Path, n_rows: int, n_parts: int) -> Path:
    """Write a file for each partition."""
    folder.mkdir()
    for place in range(n_parts):
        rng = np.random.default_rng([n_rows, place])
        X = rng.random((n_rows // n_parts, len(COLUMNS)))
        X[:, 0] = (place + X[:, 0]) / n_parts
        part = pd.DataFrame(X, columns=COLUMNS).assign(y=friedman(X) + rng.normal(size=len(X)))
        part.to_parquet(folder / f"{place:05}.parquet", compression=None, use_dictionary=False)
    return folder


def _judge(model: Any, seconds: float, peaks: list[int]) -> Result:
    own_peak = _high_water()
    rng = np.random.default_rng(0)
    X = rng.random((N_QUERIES, len(COLUMNS)))
    bare = model.predict(pd.DataFrame(X, columns=COLUMNS)) - friedman(X)
    errors = np.sqrt(np.mean(np.square([bare + rng.normal(size=N_QUERIES), bare]), axis=1))
    return Result(seconds, peaks, own_peak, *errors.tolist(), getattr(model, "max_samples_", None))


def _high_water() -> int:
    """On Linux `peak_bytes` would start at the peak of the process that started this one."""
    if not (status := Path("/proc/self/status")).exists():
        return peak_bytes()
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def _fit_partitions(model: Any, folder: Path) -> None:
    table = dd.read_parquet(folder)
    if not isinstance(model, DaskASBFRegressor):
        table = table.persist()  # or LightGBM finds X and y out of line
    model.fit(table[COLUMNS], table["y"])


def _fit_whole(model: Any, folder: Path) -> None:
    table = pd.read_parquet(folder)
    y = table.pop("y")
    model.fit(table, y)


def on_cluster(model: Any, folder: Path, n_workers: int, memory: int) -> Result:
    """Fit on new workers of one thread, each with so many bytes. 0 is no limit."""
    cluster = LocalCluster(
        n_workers=n_workers, threads_per_worker=1, memory_limit=memory, host="127.0.0.1",
        dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip
    with cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        _, seconds = timed(_fit_partitions, model, folder, clock=time.perf_counter)
        if set(peaks := client.run(_high_water)) != workers:
            raise RuntimeError("A worker ran out of memory, and was replaced.")
        local = model if isinstance(model, DaskASBFRegressor) else model.to_local()
        return _judge(local, seconds, list(peaks.values()))


def in_memory(model: Any, folder: Path) -> Result:
    """Fit on the whole table in this process."""
    _, seconds = timed(_fit_whole, model, folder, clock=time.perf_counter)
    return _judge(model, seconds, [])


def _alone(fit: Callable[..., Result], label: str, n_rows: int, *arguments: Any) -> Result:
    """Run a fit in a new process, so that its peak memory is its own, and print its row."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = pool.submit(fit, *arguments).result()
    peaks = ", ".join(f"{each / 1e6:,.0f}" for each in found.peaks)
    cells = [label, f"{n_rows:,}", str(len(found.peaks) or ""), f"{found.seconds:.0f}", peaks]
    cells += [f"{found.own_peak / 1e6:,.0f}", f"{found.error:.3f}", f"{found.bare_error:.3f}"]
    print(markdown_table(HEADER, [cells], 1).splitlines()[-1], flush=True)
    return found


def main(argv: list[str] | None = None) -> dict[str, Result]:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=20_000_000, help="of 168 bytes each (default: %(default)s)")
    add("--memory", type=float, default=1e9, help="each worker's limit, in bytes")
    add("--trees", type=int, default=100)
    add("--max-samples", type=int, help="default: what the workers' memory allows")
    add("--no-lightgbm", action="store_true", help="It needs workers that hold the whole table.")
    args = parser.parse_args(argv)
    n_rows, memory, found = args.rows, int(args.memory), {}
    n_parts = max(min(N_PARTS, n_rows // 10_000), 10)
    print(markdown_table(HEADER, [], 1))
    with tempfile.TemporaryDirectory() as root:
        whole = write_table(Path(root, "whole"), n_rows, n_parts)
        tenth = write_table(Path(root, "tenth"), n_rows // 10, n_parts // 10)
        ours = partial(_alone, on_cluster, "asbf.dask")
        forest = DaskASBFRegressor(args.trees, max_samples=args.max_samples, random_state=0)
        found["two"] = ours(n_rows, forest, whole, 2, memory)
        forest.set_params(max_samples=found["two"].max_samples)
        found["one"] = ours(n_rows, forest, whole, 1, memory)
        found["tenth"] = ours(n_rows // 10, forest, tenth, 2, memory)
        local = ASBFRegressor(**forest.get_params() | {"n_jobs": 2})
        found["local"] = _alone(in_memory, "asbf, in one process", n_rows, local, whole)
        if not args.no_lightgbm:
            from lightgbm import DaskLGBMRegressor

            peer = DaskLGBMRegressor(random_state=0, verbose=-1)
            found["lightgbm"] = _alone(on_cluster, "lightgbm.dask", n_rows, peer, whole, 2, 0)
        size = sum(path.stat().st_size for path in whole.iterdir())
    print(
        f"\nThe table takes {size / 1e6:,.0f} MB, and a worker may hold {memory / 1e6:,.0f}. "
        f"Each tree drew {forest.max_samples:,} rows."
    )
    print_environment()
    return found


if __name__ == "__main__":
    main()
