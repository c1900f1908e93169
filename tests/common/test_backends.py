"""Every joblib backend grows the same forest, on threads or in processes."""

import threading

import joblib
import numpy as np
import pytest
from problems import forest
from scipy import sparse
from tables import assert_identical, make_table, make_weights
from threadpoolctl import threadpool_info, threadpool_limits

from asbf._common import parallel


@pytest.mark.parametrize("backend", ["threading", "sequential", "loky"])
def test_the_backend_changes_no_bit(backend):
    X, y = make_table(300, zeros=0.5)
    weights = make_weights("zeros", len(y))
    for table, params in [
        (X, {"oob_score": True}),
        (X, {"criterion": "absolute_error", "bootstrap": True}),
        (sparse.csr_array(X), {}),
    ]:
        local = forest(**params).fit(table, y, weights)
        # Under loky every array then reaches the workers as a read-only memory map.
        with joblib.parallel_config(backend=backend, max_nbytes=0):
            other = forest(n_jobs=2, **params).fit(table, y, weights)
            assert_identical(other, local, table)
        assert vars(other).get("oob_score_") == vars(local).get("oob_score_")


def test_threaded_prediction_is_not_lost_under_a_process_backend():
    X, y = make_table()
    model = forest(n_estimators=20, max_depth=2).fit(X, y)
    queries = np.tile(X, (500, 1))
    expected = model.predict(queries), model.apply(queries)
    with joblib.parallel_config(backend="loky"):
        model.set_params(n_jobs=2)
        assert np.array_equal(model.predict(queries), expected[0])
        assert np.array_equal(model.apply(queries), expected[1])


def test_blas_has_one_thread_during_threaded_work_and_its_own_number_after():
    def blas_threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if not blas_threads():
        pytest.skip("threadpoolctl controls no BLAS here")
    seen = []
    with threadpool_limits(2, "blas"):
        parallel.run_tasks(blas_threads, [(), ()], 2, seen.append)
        assert seen == [{1}, {1}]
        assert blas_threads() == {2}


def test_an_error_in_one_thread_stops_the_others():
    started, stopped = threading.Event(), threading.Event()

    def work(fails, stop):
        if fails:
            started.wait(30)
            raise OverflowError
        started.set()
        if stop.wait(30):
            stopped.set()

    with pytest.raises(OverflowError):
        parallel.run_tasks(work, [(True,), (False,)], 2)
    assert stopped.wait(30)
