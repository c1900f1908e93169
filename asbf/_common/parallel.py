"""Work spread over joblib's workers: in order, stoppable, and with BLAS held to one thread."""

from __future__ import annotations

import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
Task = tuple[Any, ...]


class Stop(threading.Event):
    """Tells running threads that their results are no longer wanted.

    In another process it is never set: there, joblib ends or abandons the workers itself.
    """

    def __reduce__(self) -> tuple[Callable[[], Stop], tuple[()]]:
        return _never_set, ()


@cache
def _never_set() -> Stop:
    return Stop()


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
    tasks: Sequence[Task],
    n_jobs: int | None,
    collect: Callable[[Result], object] = lambda result: None,
    *,
    in_place: bool = False,
) -> None:
    """Call ``function(*task, stop)`` for each task, and ``collect`` each result in order.

    Threads do the work unless the user has chosen another joblib backend. Tasks that write
    ``in_place`` always get threads. After an error or Ctrl-C, ``stop`` is set. On a dask cluster,
    an argument that all tasks share goes to each worker once.
    """
    stop = Stop()
    n_workers = min(count_workers(n_jobs), len(tasks))
    client = _dask_client() if n_workers > 1 else None
    if client is not None and in_place:
        n_workers, client = min(n_workers, cpu_count()), None
    if n_workers <= 1:
        for task in tasks:
            collect(function(*task, stop))
        return
    options = {"prefer": "threads", "require": "sharedmem" if in_place else None, "batch_size": 1}
    if client is not None:
        options["pre_dispatch"] = "all"  # dask drops copies of data that no known task awaits
    try:
        parallel = Parallel(n_workers, return_as="generator", **options)
    except ValueError:  # the backend cannot hand over results one by one
        parallel = Parallel(n_workers, **options)
    try:
        with _BLAS_LIMIT.held(), _shared_through(client, tasks) as sent:
            for result in parallel(delayed(function)(*task, stop) for task in sent):
                collect(result)
    finally:
        stop.set()


def _dask_client() -> Any:
    backend = get_active_backend(prefer="threads")[0]
    return backend.client if type(backend).__name__ == "DaskDistributedBackend" else None


@contextmanager
def _shared_through(client: Any, tasks: Sequence[Task]) -> Iterator[Sequence[Task]]:
    """Yield the tasks, with a dask future in place of each argument that they all share.

    Scattered data dies with the workers that hold it. The result of a task does not, as the
    scheduler can run the task again, so that is how the data travels.
    """
    if client is None:
        yield tasks
        return
    shared, fetches = {}, []
    try:
        for place, argument in enumerate(tasks[0]):
            if all(task[place] is argument for task in tasks):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    shared[place] = client.submit(pickle.loads, pickle.dumps(argument), pure=False)
                # Dask sends work to where its data is, so every worker must fetch a copy.
                fetches += [
                    client.submit(
                        id, shared[place], workers=[worker], allow_other_workers=True, pure=False
                    )
                    for worker in client.nthreads()
                ]
        yield [tuple(shared.get(*entry) for entry in enumerate(task)) for task in tasks]
    finally:
        client.cancel([*shared.values(), *fetches])
