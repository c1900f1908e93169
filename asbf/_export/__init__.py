"""Models in other libraries' forms."""

from .shap_trees import to_shap  # Format 1 names it by this folder.

__all__ = ["to_shap"]
