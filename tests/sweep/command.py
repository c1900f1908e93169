"""Run many draws and print each new failure as it comes, or run one draw again."""

import argparse

from .on_dask import local_client
from .runner import run_draw


def replay(seed):
    result = run_draw(seed)
    print(result.report())
    return bool(result.new_failures)


def sweep(seeds, shows_expected):
    failed, n_expected = [], 0
    for seed in seeds:
        result = run_draw(seed)
        if result.new_failures:
            failed.append(seed)
        elif result.failures:
            n_expected += 1
        if result.new_failures or (shows_expected and result.failures):
            print(result.report(tracebacks=False), end="\n\n", flush=True)
    print(f"{len(seeds)} draws: {n_expected} with expected failures only, {len(failed)} failed.")
    if failed:
        print("Run one again with --seed:", *failed)
    return bool(failed)


def main():
    parser = argparse.ArgumentParser(prog="python tests/sweep", description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="how many (default: %(default)s)")
    parser.add_argument("--start", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--expected", action="store_true", help="print expected failures too")
    parser.add_argument("--seed", type=int, help="run only this draw, and print its tracebacks")
    options = parser.parse_args()
    with local_client():
        if options.seed is not None:
            return replay(options.seed)
        return sweep(range(options.start, options.start + options.draws), options.expected)
