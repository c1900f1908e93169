"""What an explainer explains: a model's output, as a function of the sum of its trees."""

from __future__ import annotations

import numpy as np

from .._common.aliases import FloatArray, Matrix
from .._common.portable import logs
from .._model.model import Model
from .arguments import method_of

_LEAST_PROBABILITY = 1e-12  # in log odds


class Output:
    """Of two classes only the second is explained, since the first's values are minus those."""

    def __init__(self, fitted: Model, name: str) -> None:
        names = ["raw", method_of(fitted)] + ["probability", "log_odds"] * bool(fitted.classes)
        if not isinstance(name, str) or name not in names:
            raise ValueError(f"model_output must be one of {names} for this model. Got {name!r}.")
        self.model, self.is_log_odds = fitted, name == "log_odds"
        self.is_plain_sum = fitted.is_plain_sum and not self.is_log_odds
        self.mirrored = bool(fitted.classes) and all(each.mirrored for each in fitted.grown)
        self.trees = [each.core for each in fitted.grown] if self.mirrored else fitted.trees

    def add_trees(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the sum of `trees`, as (rows, outputs)."""
        return self.model.add_trees(X, n_jobs)[:, self.mirrored :]

    def finish(self, sums: FloatArray) -> FloatArray:
        """Return the output for some sums."""
        if self.is_plain_sum or (step := self.model.last_step) is None:
            return sums
        outputs = step.apply(np.hstack([1 - sums, sums]) if self.mirrored else sums)
        outputs = outputs[:, self.mirrored :]
        if self.is_log_odds:
            outputs = outputs.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
            return logs(outputs / (1 - outputs))
        return outputs

    def spell_out(self, values: FloatArray, are_outputs: bool) -> FloatArray:
        """Put the first of two classes back on the last axis of outputs, or of changes in them."""
        if not self.mirrored:
            return values
        return np.concatenate([(are_outputs and not self.is_log_odds) - values, values], axis=-1)
