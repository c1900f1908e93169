"""The command that reruns the paper's experiments."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def run(monkeypatch, tmp_path):
    # At the end of the path, so that the checkout's sources cannot hide an installed asbf.
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])
    main = importlib.import_module("benchmarks.paper.__main__").main

    def run(*arguments):
        main([*arguments, "--quick", "--output", str(tmp_path)])
        lines = (tmp_path / "quick" / "results.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines], (tmp_path / "quick" / "tables.md").read_text()

    return run


def test_a_second_run_adds_to_the_first(run):
    first, _ = run("--only", "simulations", "--methods", "ASBF")
    both, tables = run("--only", "simulations", "--methods", "ASBF", "R-ASBF")
    assert (len(first), len(both)) == (5, 10) and both[:5] == first
    ratio = first[0][1]["rmse"] / both[5][1]["rmse"]
    assert f"| ASBF / R-ASBF | {ratio:.2f} |" in tables


def test_real_tables_and_effects_stand_beside_the_papers(run, tmp_path):
    rng = np.random.default_rng(0)
    for name in "wine-red", "wine-white", "abalone":
        x = rng.uniform(size=150)
        first = ["M", "F", "I"] * 50 if name == "abalone" else rng.uniform(size=150)
        rows = [f"{a},{b},{3 * b}" for a, b in zip(first, x, strict=True)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["a,b,y", *rows]))
    _, tables = run(str(tmp_path), "--only", "real", "ate", "--methods", "LL-ASBF")
    assert "| LL-ASBF | 1 | 0.000 (0.728) |" in tables
    assert "| (b) | LL-ASBF | 1 |" in tables


def test_errors_fall_with_n_and_faster_for_higher_degrees(run, tmp_path):
    pytest.importorskip("matplotlib")
    _, tables = run("--only", "rates")
    slopes = [float(line.split("|")[3]) for line in tables.strip().splitlines()[-3:]]
    assert slopes == pytest.approx([-1 / 2, -2 / 3, -3 / 4], abs=0.15)
    assert slopes == sorted(slopes, reverse=True)
    assert (tmp_path / "quick" / "rates.png").stat().st_size > 10_000


def test_grf_runs_where_r_has_it_and_is_otherwise_refused(run, capsys):
    if importlib.import_module("benchmarks.grf").version() is None:
        with pytest.raises(SystemExit):
            run("--only", "simulations", "--methods", "LLF1")
        assert "LLF1 needs R and its package grf" in capsys.readouterr().err
        return
    cells, _ = run("--only", "simulations", "--methods", "HRF1", "LLF1")
    errors = np.reshape([result["rmse"] for _, result in cells], (5, 2))
    assert (errors[:, 1] < errors[:, 0]).all() and errors.max() < 6
