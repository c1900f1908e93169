"""Settings that a user has chosen, and that the others leave without effect."""

from __future__ import annotations

from .._common.warn import warn_user
from .kind import TreeKind

_GAIN_LIMITS = ("ccp_alpha", "min_impurity_decrease")


def idle_settings(kind: TreeKind, degree: int) -> dict[str, str]:
    """Say, by name, why each such setting cannot work. ``degree`` is what that came to."""
    idle, fraction = {}, kind.honest_fraction
    if degree == 0 and kind.ridge not in ("auto", 0):
        idle["ridge"] = (
            f"ridge={kind.ridge} has no effect: these leaves are constant, so they have no "
            "slopes to shrink. Leave it at 'auto', or use polynomial leaves."
        )
    if not kind.honest and fraction != "auto":
        idle["honest_fraction"] = (
            f"honest_fraction={fraction} has no effect with honest=False, where the same rows "
            "score the cuts and fill the leaves. Leave it out, or set honest=True."
        )
    if kind.criterion != "tweedie" and kind.tweedie_power != TreeKind.tweedie_power:
        idle["tweedie_power"] = (
            f"tweedie_power={kind.tweedie_power} has no effect with criterion={kind.criterion!r}. "
            "Leave it out, or set criterion='tweedie'."
        )
    for name in _GAIN_LIMITS:
        if (limit := getattr(kind, name)) and kind.honest and fraction == 1:
            idle[name] = (
                f"{name}={limit} leaves each tree only its root: with honest_fraction=1 no "
                "row scores the cuts, so none gains anything. Lower honest_fraction."
            )
    return idle


def warn_of_idle_settings(kind: TreeKind, degree: int) -> None:
    """Warn the caller of ``fit``."""
    for message in idle_settings(kind, degree).values():
        warn_user(message)
