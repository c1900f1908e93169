"""The losses by the names of their criteria, and their saved form."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.aliases import FloatArray
from .._common.rules import Rules
from .._saving.checks import require, saved_number
from .absolute import Absolute
from .deviances import LogLoss, Tweedie
from .loss import Loss

# Each criterion's class, and its power if the name settles that.
REGRESSION_LOSSES: dict[str, tuple[type[Loss], float | None]] = {
    "squared_error": (Loss, 0),
    "absolute_error": (Absolute, 0),
    "poisson": (Tweedie, 1),
    "gamma": (Tweedie, 2),
    "tweedie": (Tweedie, None),
}
_LOSSES = REGRESSION_LOSSES | {"entropy": (LogLoss, 0), "friedman_mse": (Loss, 0)}
SQUARED_ERROR = Loss("squared_error", 0, {})


def make_loss(criterion: str, tweedie_power: float, rules: Rules) -> Loss:
    """Return the loss that these parameters ask for."""
    kind, power = _LOSSES[criterion]
    if kind is Loss:
        return SQUARED_ERROR
    return kind(criterion, float(tweedie_power if power is None else power), vars(rules))


def lift_zeros(part: FloatArray, loss: Loss, whole: FloatArray) -> FloatArray:
    """Return the targets of a fold or a pool, in a form that the loss takes if it takes the whole.

    A deviance cannot predict zero, so an output that is all zero here gets the whole table's floor.
    """
    is_zero = ~part.any(axis=0)
    return np.where(is_zero, loss.floor(whole).clip(0), part) if is_zero.any() else part


def dump_loss(loss: Loss) -> dict[str, Any]:
    """Return the saved form."""
    return {"name": loss.name, "power": loss.power, **loss.constants}


def load_loss(saved: Any) -> Loss:
    """Check a saved form, and return its loss."""
    require(type(saved) is dict and saved["name"] in _LOSSES, "loss", "is unknown")
    kind = _LOSSES[saved["name"]][0]
    constants = {name: saved_number(saved, name, 0, 1e6) for name in kind.RULES}
    require(constants.get("most_precision", 1) >= 1, "loss", "is out of range")
    power = saved_number(saved, "power", kind is Tweedie, 2)
    return SQUARED_ERROR if kind is Loss else kind(saved["name"], power, constants)
