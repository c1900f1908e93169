"""Work spread over joblib's workers: in order, stoppable, and with BLAS held to one thread."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


class Stop(threading.Event):
    """Tells running threads that their results are no longer wanted.

    A copy in another process is never set: joblib ends those workers itself.
    """

    def __reduce__(self) -> tuple[type[Stop], tuple[()]]:
        return Stop, ()


class _BlasLimit:
    """The limit is global, so overlapping fits share one and the last to finish lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.limiter = _thread_pools().limit(limits=1, user_api="blas")
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self.limiter.restore_original_limits()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


_BLAS_LIMIT = _BlasLimit()


def count_workers(n_jobs: int | None) -> int:
    """Return how many workers ``n_jobs`` means under the current joblib configuration."""
    return 1 if n_jobs == 1 else int(effective_n_jobs(n_jobs))


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    collect: Callable[[Result], object] = lambda result: None,
    *,
    in_place: bool = False,
) -> None:
    """Call ``function(*task, stop)`` for each task, and ``collect`` each result in order.

    Threads do the work unless the user has chosen another joblib backend. Tasks that write
    ``in_place`` always get threads. After an error or Ctrl-C, ``stop`` is set.
    """
    stop = Stop()
    n_workers = min(count_workers(n_jobs), len(tasks))
    if n_workers <= 1:
        for task in tasks:
            collect(function(*task, stop))
        return
    options = {"prefer": "threads", "require": "sharedmem" if in_place else None, "batch_size": 1}
    try:
        parallel = Parallel(n_workers, return_as="generator", **options)
    except ValueError:  # the backend cannot hand over results one by one
        parallel = Parallel(n_workers, **options)
    try:
        with _BLAS_LIMIT.held():
            for result in parallel(delayed(function)(*task, stop) for task in tasks):
                collect(result)
    finally:
        stop.set()
