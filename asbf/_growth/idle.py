"""Settings that a user has chosen, and that the others leave without effect."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from .plan import HONEST_FRACTION

_GAIN_LIMITS = ("ccp_alpha", "min_impurity_decrease")
_OLD_FRACTION = 0.75  # the default of models saved in format 1


def idle_settings(
    params: Mapping[str, Any], degree: int, default_fraction: float = HONEST_FRACTION
) -> dict[str, str]:
    """Say, by name, why each such setting cannot work. ``degree`` is what that came to."""
    idle, fraction = {}, params["honest_fraction"]
    if degree == 0 and params["ridge"] not in ("auto", 0):
        idle["ridge"] = (
            f"ridge={params['ridge']} has no effect: these leaves are constant, so they have no "
            "slopes to pull. Leave it at 'auto', or use polynomial leaves."
        )
    if not params["honest"] and fraction not in (default_fraction, _OLD_FRACTION):
        idle["honest_fraction"] = (
            f"honest_fraction={fraction} has no effect with honest=False, where the same rows "
            "score the cuts and fill the leaves. Leave it out, or set honest=True."
        )
    for name in _GAIN_LIMITS:
        if params[name] and params["honest"] and fraction == 1:
            idle[name] = (
                f"{name}={params[name]} leaves each tree only its root: with honest_fraction=1 no "
                "row scores the cuts, so none gains anything. Lower honest_fraction."
            )
    return idle


def warn_of_idle_settings(
    params: Mapping[str, Any], degree: int, default_fraction: float = HONEST_FRACTION
) -> None:
    """Warn the caller of ``fit``."""
    for message in idle_settings(params, degree, default_fraction).values():
        warnings.warn(message, stacklevel=3)
