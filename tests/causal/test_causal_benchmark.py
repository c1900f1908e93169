"""The command that measures the causal forest."""

import importlib
import json
import sys
from pathlib import Path


def test_runs_are_saved_and_set_beside_grfs(monkeypatch, tmp_path, capsys):
    # At the end of the path, so that the checkout's sources cannot hide an installed asbf.
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])
    main, store = importlib.import_module("benchmarks.causal.__main__").main, tmp_path / "runs"
    rival = {"rmse": 2, "coverage": 0.5, "width": 1, "score": 1, "seconds": 9}
    for name in "projection", "autoc", "qini", "ate", "overlap", "att", "atc":
        rival |= {f"{name}: squared error": 1, f"{name}: covered": 1}
    store.write_text(json.dumps([["grf", "B", 200, 0], rival]) + "\n")
    for _ in range(2):
        main([*"--rows 200 --draws 1 --designs B --methods asbf --output".split(), str(store)])
    _, (_, own) = map(json.loads, store.read_text().splitlines())
    assert own["rmse"] < 0.7
    expected = f"| B | 200 | 1 (1) | {own['rmse'] / 2:.2f} | {own['rmse']:.2f} (2.00) |"
    assert expected in capsys.readouterr().out
