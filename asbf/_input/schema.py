"""What a model remembers about its training columns, and the reading of X that follows."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray, Matrix
from .arrays import check_dense, check_sparse, refuse_infinity
from .columns import Coding, encode, learn_coding
from .frames import column_names, is_frame, numeric_values, read_column

_NUMBERS: Coding = ("numbers", [])
_NAMES_LISTED = 5


class Schema:
    """The columns that a model was fitted on.

    Attributes
    ----------
    n_features : int
        The number of columns.
    names : ndarray of str objects, or None
        The column names, if X was a frame and all were strings.
    codings : dict
        The kind and labels of each column that was not plain numbers, by its position.
    """

    def __init__(
        self, n_features: int, names: NDArray[np.object_] | None, codings: dict[int, Coding]
    ) -> None:
        self.n_features = n_features
        self.names = names
        self.codings = codings

    @property
    def n_categories(self) -> NDArray[np.intp]:
        """The number of labels in each unordered category column, and 0 for other columns."""
        counts = np.zeros(self.n_features, dtype=np.intp)
        for index, (kind, labels) in self.codings.items():
            if kind == "categories":
                counts[index] = len(labels)
        return counts

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schema):
            return NotImplemented
        return self is other or (
            self.n_features == other.n_features
            and _listed(self.names) == _listed(other.names)
            and self.codings == other.codings
        )

    def read(self, X: Any, owner: str, *, warn_unnamed: bool = True) -> Matrix:
        """Return X as the numbers that the trees were grown on.

        Category columns are matched by label in arrays as in frames, so a matrix that is
        already coded must not be read a second time. ``owner`` names the model in messages.
        Without ``warn_unnamed``, X may lack the column names that the training frame had.
        """
        if type(X) is np.ndarray and X.dtype.kind == "f" and not self.codings:
            self._check_names(None, owner, warn_unnamed)
            matrix = check_dense(X)
            self._check_width(matrix, owner)
            refuse_infinity(matrix, self.names)
            return matrix
        table, names = _open(X)
        self._check_names(names, owner, warn_unnamed)
        self._check_width(table, owner)
        if sparse.issparse(table):
            if self.codings:
                raise ValueError(
                    f"{owner} was fitted on a frame with columns that are not numbers, "
                    "which a sparse X cannot hold. Pass a frame like the one given to fit."
                )
            return table
        if self.codings or not _is_numeric(table):
            table = self._encode(table, learn=False)
        refuse_infinity(table, self.names)
        return table

    def _encode(self, table: Any, *, learn: bool) -> FloatArray:
        matrix = np.empty(table.shape)
        for index in range(self.n_features):
            with _blaming(index if self.names is None else self.names[index]):
                column = read_column(table, index)
                if learn and (coding := learn_coding(column)) != _NUMBERS:
                    self.codings[index] = coding
                matrix[:, index] = encode(column, self.codings.get(index, _NUMBERS))
        return matrix

    def _check_width(self, table: Any, owner: str) -> None:
        if table.shape[1] != self.n_features:
            raise ValueError(
                f"X has {table.shape[1]} features, but {owner} is expecting "
                f"{self.n_features} features as input."
            )

    def _check_names(
        self, names: NDArray[np.object_] | None, owner: str, warn_unnamed: bool
    ) -> None:
        # The wording is scikit-learn's, which its checks and users' warning filters match on.
        if names is None:
            if self.names is not None and warn_unnamed:
                warnings.warn(
                    f"X does not have valid feature names, but {owner} was fitted with "
                    "feature names",
                    stacklevel=4,
                )
        elif self.names is None:
            warnings.warn(
                f"X has feature names, but {owner} was fitted without feature names", stacklevel=4
            )
        elif names.tolist() != self.names.tolist():
            given, fitted = set(names), set(self.names)
            details = _bullets("Feature names unseen at fit time", given - fitted)
            details += _bullets("Feature names seen at fit time, yet now missing", fitted - given)
            raise ValueError(
                "The feature names should match those that were passed during fit.\n"
                + (details or "Feature names must be in the same order as they were in fit.\n")
            )


def read_training_features(X: Any) -> tuple[Matrix, Schema]:
    """Return X as numbers, and the schema that reads later tables in the same way.

    The matrix is aligned C-ordered float64 without infinities, or a canonical CSR array if
    X is sparse. It may be X itself, and may be read-only.
    """
    table, names = _open(X)
    schema = Schema(int(table.shape[1]), names, {})
    if sparse.issparse(table):
        return table, schema
    if not _is_numeric(table):
        from_array = isinstance(table, np.ndarray)
        table = schema._encode(table, learn=True)
        for index, (kind, labels) in list(schema.codings.items()):
            if from_array and labels:
                # An array has no dtype per column, so this may well be a stray header or typo.
                raise ValueError(
                    f"Column {index} of X: could not convert string to float: {labels[-1]!r}. "
                    "To use text as categories, pass a pandas or Polars frame."
                )
            if from_array and kind in ("numeric text", "categories"):
                del schema.codings[index]
    refuse_infinity(table, names)
    return table, schema


def _open(X: Any) -> tuple[Any, NDArray[np.object_] | None]:
    """Return X as a checked matrix, or as a table to read by column, and its column names."""
    if sparse.issparse(X):
        return check_sparse(X), None
    framed = is_frame(X)
    names = column_names(X)
    if framed:
        values = np.empty(X.shape) if 0 in X.shape else numeric_values(X)
        if values is None:
            return X, names
        if sparse.issparse(values):
            return check_sparse(values), names
        return check_dense(values), names
    if isinstance(X, (list, tuple)):
        array = np.asarray(X)
        # NumPy would turn the numbers that stand beside text into text.
        X = np.array(X, dtype=object) if array.dtype.kind in "SU" else array
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind in "OSUTMm":
        return X, names
    return check_dense(X), names


def _is_numeric(table: Any) -> bool:
    return isinstance(table, np.ndarray) and table.dtype == np.float64


@contextmanager
def _blaming(column: int | str) -> Iterator[None]:
    """Add the column's name to an error about its values."""
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Cannot read column {column!r} of X: {error}.") from error


def _listed(names: NDArray[np.object_] | None) -> list[str] | None:
    return None if names is None else names.tolist()


def _bullets(heading: str, names: set[str]) -> str:
    lines = sorted(names)[:_NAMES_LISTED] + ["..."] * (len(names) > _NAMES_LISTED)
    return f"{heading}:\n" + "".join(f"- {line}\n" for line in lines) if lines else ""
