"""A hundred random draws break no promise."""

from functools import cache

import pytest

pytest.importorskip("pandas")

from .checks import CHECKS  # noqa: E402
from .draws import make_draw  # noqa: E402
from .on_dask import local_client  # noqa: E402
from .runner import run_draw  # noqa: E402

pytestmark = pytest.mark.slow

# These strain the totals in ways that are too rare for the first seeds to meet.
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
    if result.failures:
        pytest.fail(f"{result.report()}\nAgain: python tests/sweep --seed {seed}", pytrace=False)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_a_check_applies_to_enough_draws(check, result_of):
    assert len(results_of_check(check, result_of)) >= 10


def test_a_seed_gives_one_draw():
    first, again, other = (make_draw(seed) for seed in (1, 1, 2))
    assert str(first) == str(again) and first.table.y.tobytes() == again.table.y.tobytes()
    assert str(first.table) != str(other.table)
