"""Explains an import from the source folder, which hides an installed asbf but is not compiled."""

from importlib.util import find_spec
from pathlib import Path

if find_spec("asbf._tree") is None:
    raise ImportError(
        f"asbf was imported from {Path(__file__).parents[1]}, which holds no modules compiled for "
        "this Python. If you have installed asbf, start Python outside its clone. To work in the "
        "clone, run `pip install --editable .` there."
    )
