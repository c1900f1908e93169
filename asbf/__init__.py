"""Adaptive Split Balancing Forests (Zhang, Ji and Bradic, arXiv:2402.11228)."""

from . import _compiled  # noqa: F401
from ._causal import estimate_ate
from ._classifier import ASBFClassifier
from ._effect import TreatmentEffect
from ._export import to_shap
from ._forest import ASBFRegressor
from ._leaf_polynomial import LeafPolynomial
from ._single_tree import ASBFTreeRegressor
from ._tuning import ASBFRegressorCV

__all__ = [
    "ASBFClassifier",
    "ASBFRegressor",
    "ASBFRegressorCV",
    "ASBFTreeRegressor",
    "LeafPolynomial",
    "TreatmentEffect",
    "estimate_ate",
    "to_shap",
]

# Pickles name a class by its module, and only this one is here to stay.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
