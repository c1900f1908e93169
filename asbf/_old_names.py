"""Modules that pickles of format 1 name, and that have since moved."""

import sys
from types import ModuleType

from ._input.schema import Schema
from ._prediction.leaf_polynomial import _Input
from ._tree import load_tree

_MOVED: dict[str, dict[str, object]] = {
    "asbf._leaf_polynomial": {"_Input": _Input},
    "asbf._schema": {"Schema": Schema},
    "asbf._tree_state": {"load_tree": load_tree},
}

for _name, _contents in _MOVED.items():
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update(_contents)
