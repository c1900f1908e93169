"""The commands that run on generated families: the shapes, the importances and the rules."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def load(monkeypatch):
    pytest.importorskip("tqdm")
    # At the end of the path, so that the checkout's sources cannot hide an installed asbf.
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])
    return lambda name: importlib.import_module(f"benchmarks.{name}")


@pytest.fixture
def run(load, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(module, arguments):
        load(module).main([*arguments.split(), "--json", "results.json"])
        return json.loads(Path("results.json").read_text())["results"]

    return run


def test_every_family_follows_its_seed_and_trains_on_every_class(load):
    for name, family in load("shapes.families").FAMILIES.items():
        size = family.sizes[0]
        split, again, other = family(0, size), family(0, size), family(1, size)
        np.testing.assert_equal(split, again, err_msg=name)
        assert not np.array_equal(split.y, other.y), name
        assert len(split.X) == len(split.y) == size and len(split.X_test) >= 4000, name
        assert np.isfinite(split.y).all() and split.y.std() > 0, name
        if family.classifies:
            assert set(split.y.flat) == set(split.y_test.flat), name


def test_gaps_and_copies_lie_on_one_side_of_the_split(load):
    families = load("shapes.families").FAMILIES
    X, _, X_test, _ = families["first_gap/number"](0, 300)
    assert not np.isnan(X).any() and np.isnan(X_test).any()
    X, _, X_test, _ = families["copies/number"](0, 300)
    assert len(np.unique(X, axis=0)) <= 100 and not np.isin(X_test, X).any()


def test_a_second_run_of_the_shapes_reads_the_baseline_from_the_cache(run, capsys):
    arguments = "--families mostly_zero/class --seeds 0"
    first, second = run("shapes.__main__", arguments), run("shapes.__main__", arguments)
    assert [table["size"] for table in first] == [300, 1500]
    assert [table["baseline"] for table in first] == [table["baseline"] for table in second]
    ratios = [table["own"]["loss"] / table["baseline"]["loss"] for table in second]
    assert f"| All | 2 | {np.prod(ratios) ** 0.5:.3f} |" in capsys.readouterr().out
    assert second[1]["own"]["total"] == pytest.approx(1, abs=0.2)


def test_a_changed_table_is_not_read_from_the_cache(load, tmp_path):
    measure_both, libraries = load("forests").measure_both, []
    for table in np.zeros(3), np.zeros(3), np.ones(3):
        measure_both(libraries.append, table.copy, [()], tmp_path, jobs=1)
    assert libraries == ["scikit-learn", "asbf", "asbf", "scikit-learn", "asbf"]


def test_the_cache_resumes_after_a_line_that_was_cut_off(load, tmp_path):
    store = tmp_path / "cells.jsonl"
    store.write_text('[[-1], "kept"]\n[[-2], ')
    for _ in range(2):
        assert load("cache").cached(store, abs, [(-1,), (-2,)]) == {(-1,): "kept", (-2,): 2}
    assert len(store.read_text().splitlines()) == 2


def test_both_forests_importances_find_a_plain_trend(run):
    tables = run("importances.__main__", "--families normal --seeds 0")
    assert [table["task"] for table in tables] == ["class", "number"]
    assert min(table[side] for table in tables for side in ("own", "baseline")) > 0.6


def test_a_rule_shows_its_worth_on_the_shapes(run, capsys):
    pytest.importorskip("pandas")
    arguments = "--parts shapes --families wide/number --rules screening --seeds 0 --trees 5"
    scores = run("rules", arguments)["shapes"]["wide/number/300"]
    assert scores["screening"][0][0] > scores[""][0][0]
    assert "| screening | +" in capsys.readouterr().out
