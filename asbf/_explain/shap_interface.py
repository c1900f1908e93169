"""shap's conventions: its keywords, and the cells that its plots can print."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import Matrix
from .._input.arrays import as_dense
from .._input.schema import Schema

_WITHOUT = {
    "y": "values of a loss",
    "tree_limit": "values of the first trees; shorten estimators_ instead",
    "approximate": "approximate values, and its exact ones are quick",
    "interactions": "interaction values; see asbf.to_shap",
}


def refuse_unsupported(**arguments: Any) -> None:
    """Refuse each of these keywords that does not have its default."""
    for name, value in arguments.items():
        if not (value is None or value is False or (name == "tree_limit" and value == -1)):
            raise ValueError(f"Leave {name} out: asbf.TreeExplainer gives no {_WITHOUT[name]}.")


def check_perturbation(given: Any, has_data: bool) -> None:
    """Refuse a kind of values that does not go with the background."""
    kinds = ["auto", "tree_path_dependent", "interventional"]
    if not isinstance(given, str) or given not in kinds:
        raise ValueError(f"feature_perturbation must be one of {kinds}. Got {given!r}.")
    if given == ("tree_path_dependent" if has_data else "interventional"):
        need = "would ignore data. Leave one out" if has_data else "needs background rows as data"
        raise ValueError(f"feature_perturbation={given!r} {need}.")


def read_names(given: Any, schema: Schema) -> list[str]:
    """Return what the plots call the columns."""
    if given is None:
        numbered = (f"Feature {index}" for index in range(schema.n_features))
        return list(numbered if schema.names is None else schema.names)
    if np.shape(given) != (schema.n_features,):
        raise ValueError(f"feature_names must list a name for each of {schema.n_features} columns.")
    return [str(name) for name in given]


def for_display(matrix: Matrix, schema: Schema) -> NDArray[np.object_]:
    """Return the rows with text for labels and times. A plot takes no mix of text and NaN."""
    table = np.array(as_dense(matrix), dtype=object)
    for column, (kind, labels) in schema.codings.items():
        values = table[:, column].astype(np.float64)
        known = np.where(np.isnan(values), 0, values)
        if labels:
            texts = np.array([str(label) for label in labels], dtype=object)[known.astype(np.intp)]
        elif kind == "datetimes":
            unit = "s" if (known % 86_400).any() else "D"
            texts = known.astype("datetime64[s]").astype(f"datetime64[{unit}]").astype(str)
        else:
            continue
        table[:, column] = np.where(np.isnan(values), "missing", texts).tolist()
    return table
