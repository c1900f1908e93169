"""A hundred random draws break no promise, apart from the known faults."""

from functools import cache

import pytest

pytest.importorskip("pandas")

from .checks import CHECKS  # noqa: E402
from .draws import make_draw  # noqa: E402
from .known_faults import KNOWN_FAULTS  # noqa: E402
from .on_dask import local_client  # noqa: E402
from .runner import run_draw  # noqa: E402

pytestmark = pytest.mark.slow

# These show faults in the totals, which are too rare for the first seeds to meet.
RARE_SEEDS = [1771, 6119, 11604]
SEEDS = [*range(100 - len(RARE_SEEDS)), *RARE_SEEDS]


@pytest.fixture(scope="module")
def result_of():
    """Run each draw once, whichever tests ask for it."""
    with local_client():
        yield cache(run_draw)


def results_of_check(check, result_of):
    """Return the results that the check ran in. Skip the test if it lacks its library."""
    results = [result_of(seed) for seed in SEEDS]
    checked = [result for result in results if check in result.checked]
    if not checked and any(check in result.lacked_library for result in results):
        pytest.skip("The check needs a library that is not installed.")
    return checked


@pytest.mark.parametrize("seed", SEEDS)
def test_a_draw_keeps_every_promise(seed, result_of):
    result = result_of(seed)
    if result.new_failures:
        pytest.fail(f"{result.report()}\nAgain: python tests/sweep --seed {seed}", pytrace=False)
    if result.failures:
        pytest.xfail(result.failures[0].known_faults[0].fault)


@pytest.mark.parametrize("known", KNOWN_FAULTS, ids=lambda known: known.fault)
def test_a_known_fault_is_still_there(known, result_of):
    """Only a failure that no other entry covers counts, so that none can live off another."""
    results = results_of_check(known.check, result_of)
    is_there = any(each.known_faults == (known,) for own in results for each in own.failures)
    assert is_there, "No draw shows this fault. If it is mended, remove it from known_faults.py."


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_a_check_applies_to_enough_draws(check, result_of):
    assert len(results_of_check(check, result_of)) >= 10


def test_a_seed_gives_one_draw():
    first, again, other = (make_draw(seed) for seed in (1, 1, 2))
    assert str(first) == str(again) and first.table.y.tobytes() == again.table.y.tobytes()
    assert str(first.table) != str(other.table)
