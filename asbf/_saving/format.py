"""The format version that every saved state carries."""

from __future__ import annotations

from functools import cache
from inspect import signature
from typing import Any

from sklearn import config_context

from .checks import checking, require
from .upgrades import FORMAT_VERSION, VERSION_KEY, upgrade

# Where `set_fit_request` and its like keep their settings, and where a saved state has them.
_REQUESTS, _SAVED_REQUESTS = "_metadata_request", "_requests"


def write_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a state, stamped with the current format."""
    return {**state, VERSION_KEY: FORMAT_VERSION}


def read_state(state: Any, kind: str) -> dict[str, Any]:
    """Return a state of the named class in today's format, as a copy without the stamp."""
    version = state.get(VERSION_KEY) if isinstance(state, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError("This saved asbf model is damaged: it has no valid format version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {version} by a newer asbf, and this one reads "
            f"up to version {FORMAT_VERSION}. Upgrade asbf to load it."
        )
    with checking(kind):
        state = dict(upgrade(state, kind, FORMAT_VERSION))
    del state[VERSION_KEY]
    return state


class VersionedState:
    """Pickles an estimator's attributes under asbf's format version.

    No scikit-learn object is in the state, so its version is neither recorded nor warned about.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = write_state(vars(self))
        if (requests := state.pop(_REQUESTS, None)) is not None:
            methods = [name for name in ("fit", "score") if hasattr(self, f"set_{name}_request")]
            state[_SAVED_REQUESTS] = {name: getattr(requests, name).requests for name in methods}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_attributes(self._read_state(state))

    def _read_state(self, state: dict[str, Any]) -> dict[str, Any]:
        kind, parameters = _saved_as(type(self).__mro__)
        state = read_state(state, kind)
        for name in parameters:
            require(name in state, name, "is missing")
        return state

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
    """The same for a dataclass of results."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({VERSION_KEY: 1, **state})  # The first format had no stamp on these.


@cache
def _saved_as(bases: tuple[type, ...]) -> tuple[str, list[str]]:
    """Return the name and the parameters of our class that a class is, or derives from."""
    ours = next(base for base in bases if base.__module__ == "asbf")
    return ours.__name__, list(signature(ours).parameters)
