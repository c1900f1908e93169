"""The best linear projection of the conditional effect on some columns."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._common.algebra import invert_columns
from .._common.aliases import FloatArray
from .._input.groups import Groups
from .._input.training_data import TrainingData
from .._saving.format import VersionedResult
from .errors import error_law, standard_errors, tail_chance
from .result import TreatmentEffect, format_p_value

_MOST_TERMS = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearProjection(VersionedResult):
    """The result of `ASBFCausalForest.best_linear_projection`. It prints as a table.

    Attributes
    ----------
    names : list of str
        The terms, of which the first is the intercept.
    coefficients, std_errors, p_values : ndarray of shape (n_terms,)
        Each term's coefficient, its robust standard error, and its two-sided p-value.
    confidence_intervals : ndarray of shape (n_terms, 2)
        The low and high end for each term.
    confidence_level : float
        Their level.
    """

    names: list[str]
    coefficients: FloatArray
    std_errors: FloatArray
    p_values: FloatArray
    confidence_intervals: FloatArray
    confidence_level: float

    def __repr__(self) -> str:
        level, width = f"{100 * self.confidence_level:g}% interval", max(map(len, self.names))
        table = [("", "coefficient", "std. error", level, "p-value")]
        for term, name in enumerate(self.names):
            value, error = f"{self.coefficients[term]:.3g}", f"{self.std_errors[term]:.3g}"
            interval = "{:.3g} to {:.3g}".format(*self.confidence_intervals[term])
            table.append((name, value, error, interval, format_p_value(self.p_values[term])))
        return "\n".join(f"{a:<{width}}{b:>13}{c:>13}{d:>24}{e:>13}" for a, b, c, d, e in table)


def project(average: TreatmentEffect, data: TrainingData, columns: Any) -> LinearProjection:
    """Regress the doubly robust scores of all rows on some of their columns."""
    terms = [("intercept", np.ones(len(data.y)))]
    for column in _find_columns(columns, data):
        terms += _terms_of(column, data)
        if len(terms) > min(_MOST_TERMS, len(data.y) - 1):
            raise ValueError(
                f"These columns give too many terms to fit on {len(data.y)} rows. Choose a few "
                "columns, without many categories."
            )
    names, table = [name for name, _ in terms], np.column_stack([values for _, values in terms])
    slopes, errors = regress(table, average.scores, average.sample_weight, average.groups, names)
    reach = error_law(average.groups).ppf((1 + average.confidence_level) / 2) * errors
    return LinearProjection(
        names=names,
        coefficients=slopes,
        std_errors=errors,
        p_values=np.minimum(2 * tail_chance(np.abs(slopes), errors, average.groups), 1),
        confidence_intervals=np.column_stack([slopes - reach, slopes + reach]),
        confidence_level=average.confidence_level,
    )


def regress(
    table: FloatArray,
    y: FloatArray,
    weights: FloatArray | None,
    groups: Groups | None,
    names: list[str] | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return weighted least squares and its sandwich errors (HC3, or clustered by ``groups``)."""
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
    units = np.abs(table).max(axis=0)
    scaled = roots[:, None] * (table / np.where(units, units, 1))
    reaches = invert_columns(scaled, 1e-11).T  # of each row's y, into each coefficient
    spent = ~reaches.any(axis=0)
    if spent.any():
        name = "A term" if names is None else repr(names[int(spent.argmax())])
        raise ValueError(f"{name} is constant, or follows from the columns before it. Drop it.")
    slopes = (roots * y * reaches.T).sum(axis=1)
    residuals = roots * y - (scaled * slopes).sum(axis=1)
    if groups is None:
        residuals /= np.maximum(1 - (scaled * reaches).sum(axis=1), 1e-12)
    return slopes / units, standard_errors(reaches * residuals[:, None], groups) / units


def _find_columns(columns: Any, data: TrainingData) -> list[int]:
    n_features, names = data.schema.n_features, data.schema.names
    if columns is None:
        return list(range(n_features))
    places = {} if names is None else {name: place for place, name in enumerate(names)}
    found = []
    for column in [columns] if np.ndim(columns) == 0 else columns:
        if isinstance(column, str) and column in places:
            found.append(places[column])
        elif (
            isinstance(column, Integral)
            and type(column) is not bool
            and column in range(n_features)
        ):
            found.append(int(column))
        else:
            raise ValueError(
                f"columns must list names or positions of X's {n_features} columns, and "
                f"{str(column)[:60]!r} is neither."
            )
    return found


def _terms_of(column: int, data: TrainingData) -> list[tuple[str, FloatArray]]:
    """Return a column itself or an indicator of each label but the first, and one of NaN."""
    name = f"x{column}" if data.schema.names is None else str(data.schema.names[column])
    values = data.X[:, [column]]
    values = (values if isinstance(values, np.ndarray) else values.toarray())[:, 0]
    missing = np.isnan(values)
    if data.schema.n_categories[column]:
        labels, codes = data.schema.codings[column][1], np.unique(values[~missing])
        terms = [
            (f"{name}={labels[int(code)]}", 1.0 * (values == code))
            for code in codes[1:][:_MOST_TERMS]
        ]
    else:
        terms = [(name, np.where(missing, 0, values))]
    return terms + [(f"{name} is missing", 1.0 * missing)] * bool(missing.any())
