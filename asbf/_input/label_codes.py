"""Finding the codes of a query's labels among those of training."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from .._common.aliases import FloatArray
from .columns import Column, Label, as_labels, labels_in_use, spread
from .doubts import Warn, examples
from .written_numbers import is_gap, point_number

_TRUTHS = {"true": 1, "false": 0}
_EXACT_IN_FLOAT32 = 2**24
# A batch with this many rows of unseen labels, which are this share of its labels, is warned of.
_MANY_UNSEEN, _MOST_UNSEEN = 5, 0.75


def truth_value(text: str) -> int | None:
    """Read "True" or "False", which a CSV reader leaves as text beside any other word."""
    return _TRUTHS.get(text.strip().lower())


def _as_number(label: Label) -> int | float | None:
    if not isinstance(label, str):
        return label
    try:
        return int(label)  # with all its digits
    except ValueError:
        number = point_number(label)
        return truth_value(label) if number is None else number


def _single(number: float) -> float | None:
    return float(np.float32(number)) if 1e-37 < abs(number) < 1e38 else None


def _double(number: int | float) -> float | None:
    return float(number) if abs(number) < 1e308 else None


def _composed(label: Label) -> str | None:
    """An accent may be stored in its letter, or after it."""
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else None


def _likeness(label: Label) -> Hashable:
    """Return what labels have in common that differ only in how they are written."""
    number, text = _as_number(label), unicodedata.normalize("NFKC", str(label))
    return "".join(text.casefold().split()) if number is None else number


class LabelCodes:
    """The labels of one training column, each of which is coded by its position.

    A label that is not among them may be one of them in another type: a number as text, text as a
    number, a number at another precision, or text whose accents are stored in another way. It gets
    that one's code, if only one fits.
    """

    def __init__(self, known: list[Label]) -> None:
        self.known = known
        self.codes = {label: code for code, label in enumerate(known)}

    def read(self, column: Column, warn: Warn) -> FloatArray:
        """Return each row's code, with NaN for a missing or unseen label."""
        column = as_labels(column)
        codes = [self.codes.get(label) for label in column.labels]
        if None in codes and self.known:
            codes = [
                self._in_another_type(label) if code is None else code
                for label, code in zip(column.labels, codes, strict=True)
            ]
            self._check_unseen(column, codes, warn)
        return spread(column, codes)

    def _in_another_type(self, label: Label) -> int | None:
        number = _as_number(label)
        if number is None:
            return self._by_composed_form.get(_composed(label))
        if isinstance(label, str):
            code = self.codes.get(number)
        else:
            code = self._texts_by_value.get(number)
        if code is None and isinstance(number, float):
            code = self._by_rounded_value.get(number)
        if code is None and (isinstance(number, float) or abs(number) > _EXACT_IN_FLOAT32):
            code = self._floats.get(_double(number))
            if code is None and number % 1:
                code = self._floats.get(_single(number))
        return code

    def _check_unseen(self, column: Column, codes: list[int | None], warn: Warn) -> None:
        counts = np.bincount(column.values + 1, minlength=len(codes) + 1)[1:].tolist()
        unseen = {
            label: count
            for label, code, count in zip(column.labels, codes, counts, strict=True)
            if code is None and count and not (isinstance(label, str) and is_gap(label))
        }
        if not unseen:
            return
        self._refuse_another_kind(column)
        for label in unseen:
            if (twin := self._by_likeness.get(_likeness(label))) is not None:
                warn(
                    f"holds {label!r}, which was not a label in fit and so counts as missing. If "
                    f"it means {twin!r}, write it in that way."
                )
                return
        n_unseen = sum(unseen.values())
        n_seen = sum(count for code, count in zip(codes, counts, strict=True) if code is not None)
        if n_unseen >= max(_MANY_UNSEEN, _MOST_UNSEEN * (n_unseen + n_seen)):
            warn(
                f"has labels that were not seen in fit in {n_unseen} of {n_unseen + n_seen} rows "
                f"({examples(list(unseen))}), and they count as missing. Pass labels like "
                f"{self.known[0]!r}. If new ones are the rule, as with IDs, fit without the column."
            )
        elif self._types == {True} and not any(isinstance(label, str) for label in unseen):
            warn(
                f"holds numbers that were not labels in fit ({examples(list(unseen))}), and they "
                f"count as missing. Pass labels like {self.known[0]!r}, not codes."
            )

    def _refuse_another_kind(self, column: Column) -> None:
        given = labels_in_use(column)
        as_text = {isinstance(label, str) for label in given}
        texts = given if True in as_text else self.known
        if as_text.isdisjoint(self._types) and all(_as_number(text) is None for text in texts):
            raise ValueError(
                f"it holds {'text' if True in as_text else 'numbers'}, but held labels such "
                f"as {self.known[0]!r} in fit. Pass labels of that type, not codes"
            )

    def _index(self, *keys: Callable[[Label], Hashable]) -> dict[Hashable, int | None]:
        """Return the code for each key of the labels, or None where several share it."""
        index: dict[Hashable, int | None] = {}
        for code, label in enumerate(self.known):
            for key in {key_of(label) for key_of in keys} - {None}:
                index[key] = None if key in index else code
        return index

    @cached_property
    def _types(self) -> set[bool]:
        return {isinstance(label, str) for label in self.known}

    @cached_property
    def _texts_by_value(self) -> dict[Hashable, int | None]:
        return self._index(lambda label: _as_number(label) if isinstance(label, str) else None)

    @cached_property
    def _by_composed_form(self) -> dict[Hashable, int | None]:
        return self._index(_composed)

    @cached_property
    def _floats(self) -> dict[Hashable, int | None]:
        return self._index(lambda label: label if isinstance(label, float) else None)

    @cached_property
    def _by_rounded_value(self) -> dict[Hashable, int | None]:
        """Index the labels by what a column of float64 or of float32 would make of them."""

        def rounded(to: Callable[[float], float | None]) -> Callable[[Label], Hashable]:
            def key(label: Label) -> Hashable:
                number = _as_number(label)
                value = None if number is None else to(number)
                return None if value == number else value

            return key

        return self._index(rounded(_double), rounded(lambda x: _single(x) if x % 1 else None))

    @cached_property
    def _by_likeness(self) -> dict[Hashable, Label]:
        return {_likeness(label): label for label in self.known}
