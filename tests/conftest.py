"""Fixtures and settings that the test files share."""

import os
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, settings

from asbf._common import rules
from asbf._kernels import choice

# shap would spend far longer compiling its loops than the tests spend in them.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

# Both profiles are seeded. Choose the second with `pytest --hypothesis-profile=thorough`.
settings.register_profile(
    "quick",
    max_examples=50,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000)
settings.load_profile("quick")

pytest.register_assert_rewrite("audit", "tables")


@pytest.fixture(params=choice.available())
def kernels(request):
    """Run a test once on each set of kernels that this processor supports."""
    previous = choice.use(request.param)
    yield request.param
    choice.use(previous)


@pytest.fixture
def set_rules(monkeypatch):
    """Change fields of the default rules for one test."""
    return lambda **fields: monkeypatch.setattr(rules, "DEFAULT", replace(rules.DEFAULT, **fields))


@pytest.fixture(scope="module")
def paper_rules():
    """Grow the paper's cuts and leaves under any ridge, as the brute-force audit knows them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rules, "DEFAULT", rules.PAPER)
        yield


# Files that start other interpreters, import large libraries, or fit many forests.
SLOW = """
    backends causal_benchmark causal_forest contracts dask docs explainer interrupts joblib_backend
    kernel_choice large_tables other_libraries paper_command second_forest sklearn_forest_suite
    treatment_effects uncertainty whole_study
""".split()


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem.removeprefix("test_") in SLOW:
            item.add_marker(pytest.mark.slow)
