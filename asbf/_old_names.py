"""Names that pickles of format 1 use, and that have since moved."""

import sys
from types import ModuleType, SimpleNamespace

from . import _export
from ._explain.shap_trees import to_shap
from ._tree import load_tree

# The upgrade of a saved `LeafPolynomial` reads only the attributes of the first two.
_MOVED: dict[str, dict[str, object]] = {
    "asbf._leaf_polynomial": {"_Input": SimpleNamespace},
    "asbf._schema": {"Schema": SimpleNamespace},
    "asbf._tree_state": {"load_tree": load_tree},
}

vars(_export)["to_shap"] = to_shap
for _name, _contents in _MOVED.items():
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update(_contents)
