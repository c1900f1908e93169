"""The fastest kernel set is chosen at import, and ASBF_SIMD caps it."""

import os
import subprocess
import sys

import pytest

from asbf._kernels import choice

SCRIPT = "from asbf._kernels import choice; print(choice.use('plain'))"


def import_with(cap):
    command = [sys.executable, "-c", SCRIPT]
    environment = os.environ | {"ASBF_SIMD": cap}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("cap", ["plain", "avx2", ""])
def test_the_fastest_set_under_the_cap_is_used(cap):
    allowed = {"plain": ["plain"], "avx2": ["plain", "avx2"], "": choice.NAMES}[cap]
    fastest = [name for name in choice.available() if name in allowed][-1]
    assert import_with(cap).stdout.strip() == fastest


def test_an_unknown_cap_is_refused():
    assert "ValueError: ASBF_SIMD must be one of" in import_with("sse9").stderr
