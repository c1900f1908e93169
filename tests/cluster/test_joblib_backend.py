"""Trees grow on a real dask cluster, of two worker processes on loopback."""

import functools
import os
import time

import joblib
import numpy as np
import pytest
from problems import forest
from sklearn.model_selection import cross_val_score
from tables import assert_identical, make_table

from asbf._growth.grower import Grower

distributed = pytest.importorskip("distributed")

N_TREES = 32
X, y = make_table(400, missing=0.1)


def watch(client, doomed=()):
    """Have each worker count the copies of the data that it unpacks, and the trees that it grows.

    A doomed worker dies when it is asked for a second tree.
    """

    def install(dask_worker):
        counts = dask_worker.counts = {"copies": 0, "trees": 0}
        unpack, grow = Grower.originals = getattr(
            Grower, "originals", (Grower.__setstate__, Grower.grow)
        )

        def counted_unpack(grower, state):
            counts["copies"] += 1
            unpack(grower, state)

        @functools.wraps(grow)  # Tasks are pickled under this name.
        def counted_grow(grower, kind, seeds, stop):
            if counts["trees"] and dask_worker.address in doomed:
                os._exit(1)
            counts["trees"] += len(seeds)
            time.sleep(0.03)  # so that one worker cannot finish before the other starts
            return grow(grower, kind, seeds, stop)

        Grower.__setstate__, Grower.grow = counted_unpack, counted_grow

    client.run(install)


def test_each_worker_gets_the_data_once_and_the_forest_is_the_local_one(client):
    watch(client)
    with joblib.parallel_config(backend="dask"):
        remote = forest(n_estimators=N_TREES, honest=True, oob_score=True).fit(X, y)
    local = forest(n_estimators=N_TREES, honest=True, oob_score=True).fit(X, y)
    assert_identical(remote, local, X)
    assert remote.oob_score_ == local.oob_score_

    counts = client.run(lambda dask_worker: dask_worker.counts).values()
    assert [count["copies"] for count in counts] == [1, 1]
    assert sum(count["trees"] for count in counts) == N_TREES
    assert min(count["trees"] for count in counts) > 1

    deadline = time.monotonic() + 30
    while any(client.has_what().values()):
        assert time.monotonic() < deadline, "the workers still hold data"
        time.sleep(0.05)


def test_prediction_stays_on_this_machine(client):
    model = forest(n_estimators=20, max_depth=2).fit(X, y)
    queries = np.tile(X, (150, 1))
    with joblib.parallel_config(backend="dask"):
        predicted = model.predict(queries)
    assert np.array_equal(predicted, model.predict(queries))


def test_forests_can_be_fitted_from_within_the_clusters_own_tasks(client):
    with joblib.parallel_config(backend="dask"):
        scores = cross_val_score(forest(n_estimators=4), X, y, cv=3, n_jobs=-1)
    assert np.array_equal(scores, cross_val_score(forest(n_estimators=4), X, y, cv=3))


@pytest.mark.parametrize("n_lost", [1, 2], ids=["one-worker", "every-copy-of-the-data"])
def test_a_fit_outlives_workers_that_stop_midway(client, n_lost):
    doomed = list(client.nthreads())[:n_lost]
    watch(client, doomed)
    with joblib.parallel_config(backend="dask"):
        remote = forest(n_estimators=N_TREES).fit(X, y)
    assert set(doomed).isdisjoint(client.nthreads())
    assert_identical(remote, forest(n_estimators=N_TREES).fit(X, y), X)
