"""Install asbf and its test extra in .venv, and run pytest there with any arguments given."""

import os
import sys

from environment import install, python

if __name__ == "__main__":
    install("test")
    # There is a worker on each core already, so BLAS and OpenMP threads would only compete.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The tests start many interpreters, and each would compile SciPy and scikit-learn afresh.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.exit(python("-m", "pytest", "--numprocesses=auto", "--dist=loadfile", *sys.argv[1:]))
