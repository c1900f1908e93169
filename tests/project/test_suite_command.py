"""The command that compares the forests on real tables."""

import importlib
import json
import sys
from pathlib import Path

import pytest


def test_a_pasted_setting_reaches_both_forests_and_is_cached_apart(monkeypatch, tmp_path):
    pytest.importorskip("pandas")
    pytest.importorskip("tqdm")
    # At the end of the path, so that the checkout's sources cannot hide an installed asbf.
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])
    main = importlib.import_module("benchmarks.suite.__main__").main
    monkeypatch.chdir(tmp_path)

    def run(options):
        arguments = f"suite --tables breast_cancer/target --untimed {options}"
        monkeypatch.setattr(sys, "argv", arguments.split())
        main()
        results = json.loads(Path("build/suite.json").read_text())["results"]
        return results["asbf"]["breast_cancer/target"][0]

    default, pasted = run("--models asbf"), run("--setting max_samples=0.2")
    assert all(pasted[side]["loss"] != default[side]["loss"] for side in ("own", "baseline"))
    assert run("--setting max_samples=0.2")["baseline"] == pasted["baseline"]
    with pytest.raises(SystemExit):
        run("--setting max_samples=0.2 --models lightgbm")
