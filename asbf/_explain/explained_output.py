"""What an explainer explains: a model's output, as a function of the sum of its trees."""

from __future__ import annotations

from .._common.aliases import FloatArray, Matrix
from .._common.portable import logs
from .._model.grown_tree import shared_outputs
from .._model.model import Model

_LEAST_PROBABILITY = 1e-12  # in log odds


class Output:
    """Of two classes only the second is explained, since the first's values are minus those."""

    def __init__(self, fitted: Model, name: str) -> None:
        names = ["raw", fitted.method]
        if fitted.classes:
            names += ["probability", "log_odds"]
        if not isinstance(name, str) or name not in names:
            raise ValueError(f"model_output must be one of {names} for this model. Got {name!r}.")
        self.model, self.is_log_odds = fitted, name == "log_odds"
        self.is_plain_sum = fitted.is_plain_sum and not self.is_log_odds
        self.outputs, self.trees = shared_outputs(fitted.grown)

    def add_trees(self, X: Matrix, n_jobs: int | None) -> FloatArray:
        """Return the sum of `trees`, as (rows, outputs)."""
        return self.outputs.narrow(self.model.add_trees(X, n_jobs))

    def finish(self, sums: FloatArray) -> FloatArray:
        """Return the output for some sums."""
        if self.is_plain_sum or (step := self.model.last_step) is None:
            return sums
        outputs = self.outputs.narrow(step.apply(self.outputs.widen(sums)))
        if self.is_log_odds:
            outputs = outputs.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
            return logs(outputs / (1 - outputs))
        return outputs

    def spell_out(self, outputs: FloatArray) -> FloatArray:
        """Put the first of two classes back on the last axis."""
        return self.outputs.widen(outputs, 0 if self.is_log_odds else 1)
