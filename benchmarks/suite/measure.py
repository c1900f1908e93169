"""One contestant's loss, time and size on one table, beside the baseline's."""

import pickle
import warnings
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cache import cached
from benchmarks.scoring import log_loss, rmse
from benchmarks.suite.catalogue import Table
from benchmarks.suite.contestants import BASELINE, CONTESTANTS, PASTED, Contestant, prepare
from benchmarks.suite.folds import folds
from benchmarks.timing import run_times

COSTS = ("fit", "predict", "size")
_REPEAT_SECONDS = 0.3  # A call is repeated until it has used this much, and the best time counts.

Scores = dict[str, float]


def measure(
    contestant: Contestant, table: Table, seed: int, timed: bool = True, setting: str | None = None
) -> Scores:
    """Return the scores on the test rows of all folds, and the costs of the first fold's model.

    `setting` is a key of `PASTED`, or None for the defaults.
    """
    answers, truths, costs, losses, hits = [], [], {}, [], []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for fold in folds(table, seed):
            X, X_test = prepare(fold.X, contestant), prepare(fold.X_test, contestant)
            model = contestant.build(table, X, seed)
            if setting:
                model.set_params(**PASTED[setting])
            ask = model.predict_proba if table.classifies else model.predict
            budget = _REPEAT_SECONDS if timed and not costs else 0
            fit = min(run_times(partial(model.fit, X, fold.y), budget))
            costs = costs or {
                "fit": fit,
                "predict": min(run_times(partial(ask, X_test), budget / 2)),
                "size": len(pickle.dumps(model, protocol=5)),
            }
            answers.append(ask(X_test))
            truths.append(fold.y_test)
            if table.classifies:
                losses.append(log_loss(fold.y_test, answers[-1], model.classes_))
                hits.extend(model.classes_[answers[-1].argmax(axis=1)] == fold.y_test)
    if table.classifies:
        loss = np.average(losses, weights=[len(y) for y in truths])
        return {"loss": float(loss), "accuracy": float(np.mean(hits)), **costs}
    answer, y = np.concatenate(answers), np.concatenate(truths)
    bias = 1 + (answer.mean() - y.mean()) / np.abs(y).mean()  # a ratio of means, unless y has signs
    return {"loss": rmse(y, answer), "bias": float(bias), **costs}


class Results:
    """Measures contestants against the baseline, and caches the peers' results in a folder.

    Times mean something only within one run. So a peer is cached together with the baseline's
    scores from the same run, and asbf meets a baseline that is timed afresh, if ``timed``.
    """

    def __init__(self, folder: Path, timed: bool, setting: str | None = None) -> None:
        self.folder, self.timed, self.setting = folder, timed, setting
        self.fresh: dict[tuple[Table, int], Scores] = {}

    def of(self, name: str, table: Table, seed: int) -> dict[str, Scores]:
        """Return a contestant's scores as "own", and the baseline's as "baseline"."""
        contestant = CONTESTANTS[name]
        if contestant.package == "asbf":
            own = measure(contestant, table, seed, self.timed, self.setting)
            if self.timed:
                return {"own": own, "baseline": self._baseline(table, seed)}
            return {"own": own, "baseline": self.of(BASELINE, table, seed)["own"]}
        versions = "-".join(metadata.version(each) for each in (contestant.package, BASELINE))
        store = self.folder / f"{name}-{versions}.jsonl"
        cell = table.name, table.rows, seed, self.setting
        return cached(store, lambda *_: self._peer(name, table, seed), [cell])[cell]

    def _peer(self, name: str, table: Table, seed: int) -> dict[str, Scores]:
        baseline = self._baseline(table, seed)
        own = baseline if name == BASELINE else measure(CONTESTANTS[name], table, seed)
        return {"own": own, "baseline": baseline}

    def _baseline(self, table: Table, seed: int) -> Scores:
        if (table, seed) not in self.fresh:
            baseline = CONTESTANTS[BASELINE]
            self.fresh[table, seed] = measure(baseline, table, seed, setting=self.setting)
        return self.fresh[table, seed]
