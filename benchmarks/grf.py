"""Calls to the R package grf, through one R process that is started when first needed.

R is the `Rscript` on the path, or the program that the environment variable RSCRIPT names.
"""

from __future__ import annotations

import atexit
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_seconds = 0.0


def _rscript() -> str:
    return os.environ.get("RSCRIPT", "Rscript")


@cache
def version() -> str | None:
    """Return the version of grf, or None if it or R is missing."""
    if shutil.which(_rscript()) is None:
        return None
    command = [_rscript(), "-e", 'cat(format(packageVersion("grf")))']
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def seconds_spent() -> float:
    """Return the processor time that R has spent on this process's calls."""
    return _seconds


@cache
def _server() -> subprocess.Popen[str]:
    command = [_rscript(), str(Path(__file__).with_suffix(".R"))]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(server.communicate)
    return server


def call(function: str, train: Any, queries: Any, **options: Any) -> NDArray[np.float64]:
    """Call a function of grf.R on two tables. An option's underscores stand for R's dots."""
    global _seconds
    server = _server()
    with tempfile.TemporaryDirectory() as folder:
        arguments = []
        for name, table in ("train", train), ("queries", queries):
            path = Path(folder, name)
            np.asarray(table, np.float64).tofile(path)
            arguments.append(f'read_table("{path.as_posix()}", {table.shape[1]})')
        for name, value in options.items():
            numbers = ", ".join(map(repr, np.ravel(value).astype(float).tolist()))
            arguments.append(f"{name.replace('_', '.')} = c({numbers})")
        print(f"{function}({', '.join(arguments)})", file=server.stdin, flush=True)
        answer = server.stdout.readline().replace("NA", "nan").split()
    if not answer:
        raise RuntimeError(f"R stopped in {function}. Its message is above.")
    _seconds += float(answer[0])
    return np.array(answer[1:], np.float64)
