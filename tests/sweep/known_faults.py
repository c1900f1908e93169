"""The failures that are expected until their cause is mended. Remove an entry once it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import checks
from .containers import as_X
from .forests import Classifier


@dataclass(frozen=True)
class KnownFault:
    fault: str
    check: Callable
    symptom: str
    applies: Callable  # to a draw

    def covers(self, check, symptom, draw):
        return check is self.check and symptom == self.symptom and self.applies(draw)


def _is_crowded(draw, sign):
    """Whether an output's rows from 5% to 25% lie close together, at the end that has this sign."""
    y = np.sort(-sign * draw.forest.truth(draw.table)[draw.table.present], axis=0)
    tail = (len(y) - 1) // 20
    return tail > 0 and (y[5 * tail] - y[tail] <= 0.1 * (y[-1 - tail] - y[tail])).any()


def _is_classifier(draw):
    return isinstance(draw.forest, Classifier)


def _is_tiny(draw):
    n_classes = draw.forest.truth(draw.table).shape[1] if _is_classifier(draw) else 0
    return draw.table.n_present < max(20, 4 * n_classes)


def _has_some_copies(draw):
    """Whether 5% of the rows or more are copies, and yet under a third of the others have one.

    Rows count that are equal by chance, as where the only column that varies is missing.
    """
    table = draw.table
    X = np.nan_to_num(as_X(table.columns, "numpy"), nan=np.inf)[table.present]
    rows = np.hstack([X, draw.forest.truth(table)[table.present]])
    counts = np.unique(rows, axis=0, return_counts=True)[1]
    n_copies, n_repeats_of_X = len(X) - len(counts), len(X) - len(np.unique(X, axis=0))
    are_copies = n_copies >= max(0.05 * len(X), 0.95 * n_repeats_of_X)
    return are_copies and np.mean(counts > 1) < 1 / 3


def _calibrates_a_rare_class_on_some_rows(draw):
    if not (_is_classifier(draw) and draw.settings.get("calibrate", True)):
        return False
    shares = draw.forest.truth(draw.table).mean(axis=0)
    return draw.table.n_present > 2500 and shares.min() < 0.03


def _has_class_weights_to_round(draw):
    class_weight = draw.settings.get("class_weight")
    has_both_weights = class_weight is not None and draw.table.weights is not None
    return class_weight == "balanced" or has_both_weights


KNOWN_FAULTS = (
    KnownFault(
        "Where many rows crowd the least y, as with counts and classes, single trees fall below it",
        checks.trees_stay_in_range,
        "a tree is below the range of y",
        lambda draw: _is_crowded(draw, -1),
    ),
    KnownFault(
        "Where many rows crowd the greatest y, as with classes, single trees rise above it",
        checks.trees_stay_in_range,
        "a tree is above the range of y",
        lambda draw: _is_crowded(draw, 1),
    ),
    KnownFault(
        "With under 20 rows, or under 4 for each class, only oob_score makes the trees honest",
        checks.oob_score_changes_no_bit,
        "the trees differ",
        _is_tiny,
    ),
    KnownFault(
        "With copied rows and no max_samples, only oob_score keeps a row's copies together",
        checks.oob_score_changes_no_bit,
        "the trees differ",
        lambda draw: "max_samples" not in draw.settings and _has_some_copies(draw),
    ),
    KnownFault(
        "Under a constraint, the predictions of counts add up to too much",
        checks.totals_are_kept,
        "the total is too high",
        lambda draw: "monotonic_cst" in draw.settings and not _is_classifier(draw),
    ),
    KnownFault(
        "On a large table, calibration can give a rare class far less than its share",
        checks.totals_are_kept,
        "the total is too low",
        _calibrates_a_rare_class_on_some_rows,
    ),
    KnownFault(
        "On a large table, calibration can give a rare class far more than its share",
        checks.totals_are_kept,
        "the total is too high",
        _calibrates_a_rare_class_on_some_rows,
    ),
    KnownFault(
        "With balanced classes, or class weights and sample weights, Dask rounds weights otherwise",
        checks.dask_equals_the_local_fit,
        "the trees differ",
        _has_class_weights_to_round,
    ),
)
