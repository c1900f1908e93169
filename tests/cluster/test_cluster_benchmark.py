"""A small run of the command that measures asbf.dask."""

import importlib
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_workers_grow_the_same_forest_and_match_a_local_one(monkeypatch, capsys):
    pytest.importorskip("asbf.dask", exc_type=ImportError)
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])
    main = importlib.import_module("benchmarks.cluster").main
    found = main("--rows 200000 --trees 50 --max-samples 5000 --no-lightgbm".split())
    assert found["one"].error == found["two"].error < 1.02 * found["local"].error
    assert len(found["two"].peaks) == 2 and max(found["two"].peaks) < 1e9
    assert "| asbf.dask | 20,000 | 2 |" in capsys.readouterr().out
