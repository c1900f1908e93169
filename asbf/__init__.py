"""Adaptive Split Balancing Forests (Zhang, Ji and Bradic, arXiv:2402.11228)."""

from ._causal import estimate_ate
from ._classifier import ASBFClassifier
from ._effect import TreatmentEffect
from ._forest import ASBFRegressor
from ._single_tree import ASBFTreeRegressor
from ._tuning import ASBFRegressorCV

__all__ = [
    "ASBFClassifier",
    "ASBFRegressor",
    "ASBFRegressorCV",
    "ASBFTreeRegressor",
    "TreatmentEffect",
    "estimate_ate",
]
