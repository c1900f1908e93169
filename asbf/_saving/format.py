"""The format version that every pickled estimator carries, and checks for what it loads."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context

# Raise this when fitted state first changes its layout or meaning after a release. Each loader
# goes on reading the older forms, and tests/pickles keeps examples of all.
FORMAT_VERSION = 3
_KEY = "_format_version"
# Where `set_fit_request` and its like keep their settings, and where a saved state has them.
_REQUESTS, _SAVED_REQUESTS = "_metadata_request", "_requests"


def write_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a state, stamped with the current format."""
    return {**state, _KEY: FORMAT_VERSION}


def read_state(state: Any) -> dict[str, Any]:
    """Return a copy of a stamped state, without the stamp."""
    version = state.get(_KEY) if isinstance(state, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError("This saved asbf model is damaged: it has no valid format version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {version} by a newer asbf, and this one reads "
            f"up to version {FORMAT_VERSION}. Upgrade asbf to load it."
        )
    return {name: value for name, value in state.items() if name != _KEY}


class VersionedState:
    """Pickles an estimator's attributes under asbf's format version.

    No scikit-learn object is in the state, so its version is neither recorded nor warned about.
    """

    # Parameters that format 1 lacks, with the values that describe how its models were grown.
    _ADDED_PARAMETERS: ClassVar[dict[str, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        state = write_state(vars(self))
        if (requests := state.pop(_REQUESTS, None)) is not None:
            methods = [name for name in ("fit", "score") if hasattr(self, f"set_{name}_request")]
            state[_SAVED_REQUESTS] = {name: getattr(requests, name).requests for name in methods}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_attributes(self._read_state(state))

    def _read_state(self, state: dict[str, Any]) -> dict[str, Any]:
        return self._ADDED_PARAMETERS | read_state(state)

    def _set_attributes(self, state: dict[str, Any]) -> None:
        requests = state.pop(_SAVED_REQUESTS, {})
        vars(self).update(state)
        for method, aliases in requests.items():
            with config_context(enable_metadata_routing=True):
                getattr(self, f"set_{method}_request")(**aliases)

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class VersionedResult(VersionedState):
    """The same for a dataclass of results, which format 1 saved without a stamp."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({_KEY: 1, **state})
        for field in fields(self):  # type: ignore[arg-type]
            require(hasattr(self, field.name), field.name, "is missing")


@contextmanager
def checking(part: str) -> Iterator[None]:
    """Report a missing entry, or one of the wrong type, as damage to this part of a model."""
    try:
        yield
    except (KeyError, TypeError) as error:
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
