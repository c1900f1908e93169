"""Lets `python tests/sweep` import this folder as a package, as pytest does."""

import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).parents[1])

from sweep.command import main  # noqa: E402

sys.exit(int(main()))
