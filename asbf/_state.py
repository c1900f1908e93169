"""The format version that every pickled estimator carries."""

from __future__ import annotations

from typing import Any

# Raise this whenever fitted state changes its layout or meaning. Then migrate older states in
# `read_state`, and add a pickle of the new format to tests/pickles.
FORMAT_VERSION = 1
_KEY = "_format_version"


def write_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a state, stamped with the current format."""
    return {**state, _KEY: FORMAT_VERSION}


def read_state(state: Any) -> dict[str, Any]:
    """Return a copy of a stamped state, in the current format and without the stamp."""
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

    def __getstate__(self) -> dict[str, Any]:
        return write_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(read_state(state))
