"""Checks of the entries of a saved state."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray


@contextmanager
def checking(part: str) -> Iterator[None]:
    """Report a missing entry, or one of the wrong type, as damage to this part of a model."""
    try:
        yield
    except KeyError as error:
        raise ValueError(f"This saved asbf model is damaged: {error} is missing.") from error
    except (AttributeError, IndexError, TypeError) as error:
        raise ValueError(f"This saved asbf model is damaged: {error!r} in {part!r}.") from error


def require(holds: Any, name: str, fault: str) -> None:
    """Refuse a saved model unless a condition holds."""
    if not holds:
        raise ValueError(f"This saved asbf model is damaged: {name!r} {fault}.")


def saved_count(state: dict[str, Any], name: str, least: int, most: int) -> int:
    """Check and return a whole number."""
    value = state[name]
    require(type(value) is int and least <= value <= most, name, "is out of range")
    return int(value)


def saved_number(state: dict[str, Any], name: str, least: float, most: float) -> float:
    """Check and return a real number."""
    value = state[name]
    require(isinstance(value, (int, float)) and least <= value <= most, name, "is out of range")
    return float(value)


def saved_array(state: dict[str, Any], name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
    """Check an array's type and shape, and put it back in this machine's memory layout."""
    array = state[name]
    require(type(array) in (np.ndarray, np.memmap), name, "is not an array")
    same_type = array.dtype == dtype or array.dtype == np.dtype(dtype).newbyteorder()
    require(same_type, name, "has the wrong dtype")
    fits = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    require(fits, name, f"has shape {array.shape}")
    if not (array.dtype.isnative and array.flags.c_contiguous and array.flags.aligned):
        array = state[name] = np.require(array, dtype, ["C", "A"])
    return np.asarray(array)


def finite_array(state: dict[str, Any], name: str, *shape: int | None) -> NDArray[np.float64]:
    """Check and return an array of finite numbers."""
    array = saved_array(state, name, np.float64, *shape)
    require(np.isfinite(array).all(), name, "is not finite")
    return array


def check_indices(indices: NDArray[Any], end: int, name: str) -> None:
    """Check that indices are from 0 up to, and not including, ``end``."""
    require(((indices >= 0) & (indices < end)).all(), name, "has an index out of range")
