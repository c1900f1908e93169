"""Adaptive Split Balancing Forests (Zhang, Ji and Bradic, arXiv:2402.11228)."""

from ._forest import ASBFRegressor
from ._single_tree import ASBFTreeRegressor

__all__ = ["ASBFRegressor", "ASBFTreeRegressor"]
