"""Treatment effects."""

from .average_effect import estimate_ate  # Format 1 names it by this folder.

__all__ = ["estimate_ate"]
