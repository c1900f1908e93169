"""Ways into a saved state, for the tests that damage one."""

from asbf._saving.packing import unpack


def open_tree(state):
    """Return the saved form of a single tree's `GrownTree`. Changes to it reach the state."""
    [group] = state["_model"]["groups"]
    group["trees"] = {"items": unpack(group["trees"], "trees")}
    return group["trees"]["items"][0]


def load(kind, state):
    estimator = kind.__new__(kind)
    estimator.__setstate__(state)
    return estimator
