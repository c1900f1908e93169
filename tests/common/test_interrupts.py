"""Ctrl-C, fork and threads. The first two run in a process of their own."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from problems import forest, friedman

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")

FITTED = """
import os, signal, sys, threading, time
import numpy as np
from asbf import ASBFRegressor

X = np.random.default_rng(0).random((20_000, 5))
y = X[:, 0] * X[:, 1]
model = ASBFRegressor(n_estimators=4, n_jobs=2, random_state=0).fit(X[:2000], y[:2000])
before = model.predict(X)
"""

# One tree of this forest takes minutes, so the fit has to stop in the middle of a tree.
INTERRUPTED = """
signal.signal(signal.SIGINT, signal.default_int_handler)
wide = np.random.default_rng(1).random((100_000, 12))
for n_jobs in (1, 2):
    model.set_params(n_estimators=100, degree=4, n_jobs=n_jobs)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        model.fit(wide, wide[:, 0])
    except KeyboardInterrupt:
        print("interrupted", len(model), np.array_equal(model.predict(X), before))
    # Wait for an idle moment: no worker may go on growing its tree.
    while True:
        used = time.process_time()
        time.sleep(0.2)
        if time.process_time() - used < 0.005:
            break
"""

FORKED = """
child = os.fork()
if child == 0:
    signal.alarm(50)
    same = np.array_equal(model.predict(X), before)
    again = np.array_equal(model.fit(X[:2000], y[:2000]).predict(X), before)
    os._exit(0 if same and again else 1)
print("child ended with", os.waitpid(child, 0)[1])
"""


def run(script):
    """The timeout only turns a hang into a failure."""
    command = [sys.executable, "-c", FITTED + script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@posix_only
def test_ctrl_c_stops_a_long_fit_and_leaves_the_earlier_model():
    assert run(INTERRUPTED) == ["interrupted 4 True"] * 2


@posix_only
def test_a_forked_process_can_predict_and_fit_with_threads():
    assert run(FORKED) == ["child ended with 0"]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_many_threads_get_the_same_predictions(n_jobs):
    X, y = friedman(2000)
    model = forest(n_jobs=n_jobs).fit(X, y)
    batches = [X[start:] for start in (0, 500, 1900, 1999)] * 8
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(model.predict, batches))
    expected = model.predict(X)
    for answer in answers:
        assert_array_equal(answer, expected[-len(answer) :])
