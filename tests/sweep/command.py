"""Run many draws and print each failure as it comes, or run one draw again."""

import argparse

from .on_dask import local_client
from .runner import run_draw


def replay(seed):
    result = run_draw(seed)
    print(result.report())
    return bool(result.failures)


def sweep(seeds):
    failed = []
    for seed in seeds:
        result = run_draw(seed)
        if result.failures:
            failed.append(seed)
            print(result.report(tracebacks=False), end="\n\n", flush=True)
    print(f"{len(seeds)} draws: {len(failed)} failed.")
    if failed:
        print("Run one again with --seed:", *failed)
    return bool(failed)


def main():
    parser = argparse.ArgumentParser(prog="python tests/sweep", description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="how many (default: %(default)s)")
    parser.add_argument("--start", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--seed", type=int, help="run only this draw, and print its tracebacks")
    options = parser.parse_args()
    with local_client():
        if options.seed is not None:
            return replay(options.seed)
        return sweep(range(options.start, options.start + options.draws))
