"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the nearest line outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("asbf."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
