"""Importing the bare source, as Python does in the root of a clone, names the remedy."""

import shutil
import subprocess
import sys
from pathlib import Path

import asbf


def test_the_source_folder_says_that_it_is_not_compiled(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(asbf.__file__).parent, tmp_path / "asbf", ignore=compiled)
    # -S leaves out site-packages, where an editable install would supply the compiled modules.
    command = [sys.executable, "-S", "-c", "import asbf"]
    error = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "ImportError: asbf was imported from" in error
    assert "start Python outside its clone" in error
