"""The benchmarks' stopwatch and timing loop. Time is the processor's, unless a clock is given."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

Clock = Callable[[], float]
T = TypeVar("T")


def timed(
    call: Callable[..., T], *arguments: Any, clock: Clock = time.process_time
) -> tuple[T, float]:
    """Return what a call returns, and the seconds that it took."""
    start = clock()
    result = call(*arguments)
    return result, clock() - start


def repeat(
    measure: Callable[[], T], budget: float, least_runs: int = 1, clock: Clock = time.process_time
) -> list[T]:
    """Take a measurement `least_runs` times, and again until `budget` seconds have passed."""
    end = clock() + budget
    measurements: list[T] = []
    while len(measurements) < least_runs or clock() < end:
        measurements.append(measure())
    return measurements


def run_times(
    call: Callable[[], object], budget: float, clock: Clock = time.process_time
) -> list[float]:
    """Return the seconds of each run of a call that is repeated for `budget` seconds."""
    return repeat(lambda: timed(call, clock=clock)[1], budget, clock=clock)
