"""Many similar states as a few large arrays, in which whatever they share stands once.

joblib writes each array apart, however often it recurs, and maps each through a file handle of its
own. So a forest saves its trees by entry and not by tree. A packed list is a dict of:

picks       for each item, its place among the distinct ones; absent if none repeats
and then, for the distinct items, one of:

fields      for dicts: by key, the places of those that have it, and their packed values; or the
            one value that is `shared`. `count` is the number of dicts.
joined      for arrays of one dtype: their numbers end to end, beside their `shapes`
rest        for items of which some are None: the others, packed, and whether each `is_present`
items       for anything else: the list itself
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .checks import checking, require

_MOST_ALIKE = 2**20  # dicts without a field that proves their count; more is taken for damage


def pack(items: Sequence[Any]) -> dict[str, Any]:
    """Return the packed form of a list."""
    if len(items) > 1 and all(_same(item, items[0]) for item in items):
        return {"picks": [0] * len(items), "items": [items[0]]}
    if 0 < sum(is_present := [item is not None for item in items]) < len(items):
        return {"is_present": is_present, "rest": pack([x for x in items if x is not None])}
    distinct = list({id(item): item for item in items}.values())
    if distinct and all(type(item) is dict for item in distinct):
        packed = {"count": len(distinct), "fields": _pack_fields(distinct)}
    elif distinct and all(
        isinstance(item, np.ndarray) and item.dtype == distinct[0].dtype for item in distinct
    ):
        joined = np.concatenate([item.ravel() for item in distinct])
        packed = {"joined": joined, "shapes": [item.shape for item in distinct]}
    elif not any(isinstance(item, (dict, np.ndarray)) for item in distinct):
        return {"items": list(items)}
    else:
        packed = {"items": distinct}
    if len(distinct) < len(items):
        places = {id(item): place for place, item in enumerate(distinct)}
        packed["picks"] = [places[id(item)] for item in items]
    return packed


def unpack(packed: Any, name: str) -> list[Any]:
    """Return the list again. Its arrays are views of the joined ones."""
    with checking(name):
        if "rest" in packed:
            rest = unpack(packed["rest"], name)[::-1]
            distinct: list[Any] = [
                rest.pop() if is_present else None for is_present in packed["is_present"]
            ]
        elif "fields" in packed:
            distinct = _unpack_fields(packed["fields"], packed["count"], name)
        elif "joined" in packed:
            distinct = _split(packed["joined"], packed["shapes"], name)
        else:
            distinct = list(packed["items"])
        return _pick(distinct, packed["picks"], name) if "picks" in packed else distinct


def _same(item: Any, other: Any) -> bool:
    if item is other or type(item) is not type(other):
        return item is other
    if isinstance(item, np.ndarray):
        return item.dtype == other.dtype and np.array_equal(item, other)
    return isinstance(item, (str, int, float, tuple)) and item == other


def _pack_fields(states: Sequence[dict[Any, Any]]) -> dict[Any, Any]:
    fields = {}
    for key in {key: None for state in states for key in state}:
        owners = [place for place, state in enumerate(states) if key in state]
        fields[key] = pack([states[place][key] for place in owners])
        if len(owners) < len(states):
            fields[key]["owners"] = owners
        elif "picks" in fields[key] and not any(fields[key]["picks"]):
            fields[key] = {"shared": states[0][key]}
    return fields


def _unpack_fields(fields: Any, count: Any, name: str) -> list[dict[Any, Any]]:
    require(type(fields) is dict, name, "has no fields")
    columns = {key: unpack(field, key) for key, field in fields.items() if "shared" not in field}
    longest = max(map(len, columns.values()), default=_MOST_ALIKE)
    require(type(count) is int and 0 < count <= max(longest, _MOST_ALIKE), name, "is miscounted")
    shared = {key: field["shared"] for key, field in fields.items() if key not in columns}
    states = [dict(shared) for _ in range(count)]
    for key, values in columns.items():
        owners = _pick(states, fields[key].get("owners", range(count)), key)
        require(len(owners) == len(values), key, "does not have one entry for each owner")
        for state, value in zip(owners, values, strict=True):
            state[key] = value
    return states


def _pick(items: list[Any], places: Any, name: str) -> list[Any]:
    sound = all(type(place) is int and 0 <= place < len(items) for place in places)
    require(sound, name, "has an index out of range")
    return [items[place] for place in places]


def _split(joined: Any, shapes: Any, name: str) -> list[Any]:
    require(isinstance(joined, np.ndarray) and joined.ndim == 1, name, "is not a flat array")
    sound = all(type(n) is int and 0 <= n <= 2**31 for shape in shapes for n in shape)
    require(sound and sum(map(math.prod, shapes)) == len(joined), name, "does not fit its shapes")
    spans = pairwise(accumulate(map(math.prod, shapes), initial=0))
    return [joined[slice(*span)].reshape(shape) for span, shape in zip(spans, shapes, strict=True)]
