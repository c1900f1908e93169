"""One contestant's loss, time and size on one table, and the cache of the peers' results."""

import json
import pickle
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.suite.catalogue import Table
from benchmarks.suite.contestants import BASELINE, CONTESTANTS, Contestant, prepare
from benchmarks.suite.folds import folds

FLOOR = 0.001  # of a probability in the log loss
COSTS = ("fit", "predict", "size")
_REPEAT_SECONDS = 0.3  # A call is repeated until it has used this much, and the best time counts.

Scores = dict[str, float]


def _seconds(call: Callable[[], object], budget: float) -> float:
    times: list[float] = []
    while not times or sum(times) < budget:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def measure(contestant: Contestant, table: Table, seed: int, timed: bool = True) -> Scores:
    """Return the scores on the test rows of all folds, and the costs of the first fold's model."""
    answers, truths, costs = [], [], {}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for fold in folds(table, seed):
            X, X_test = prepare(fold.X, contestant), prepare(fold.X_test, contestant)
            model = contestant.build(table, X, seed)
            ask = model.predict_proba if table.classifies else model.predict
            budget = _REPEAT_SECONDS if timed and not costs else 0
            fit = _seconds(lambda: model.fit(X, fold.y), budget)  # noqa: B023
            costs = costs or {
                "fit": fit,
                "predict": _seconds(lambda: ask(X_test), budget / 2),  # noqa: B023
                "size": len(pickle.dumps(model, protocol=5)),
            }
            answers.append(_for_each_row(model, ask(X_test), fold.y_test, table.classifies))
            truths.append(fold.y_test)
    answer, y = np.concatenate(answers), np.concatenate(truths)
    if table.classifies:
        loss, accuracy = -np.log(np.maximum(answer[:, 0], FLOOR)).mean(), answer[:, 1].mean()
        return {"loss": float(loss), "accuracy": float(accuracy), **costs}
    loss = np.sqrt(np.mean((answer - y) ** 2))
    bias = 1 + (answer.mean() - y.mean()) / np.abs(y).mean()  # a ratio of means, unless y has signs
    return {"loss": float(loss), "bias": float(bias), **costs}


def _for_each_row(model: Any, answer: np.ndarray, y: np.ndarray, classifies: bool) -> np.ndarray:
    """Return the prediction, or the probability of the true class and whether it is the highest."""
    if not classifies:
        return answer
    is_true = model.classes_ == y[:, None]
    return np.column_stack([(answer * is_true).sum(axis=1), model.classes_[answer.argmax(1)] == y])


class Results:
    """Measures contestants against the baseline, and keeps the peers' results in a folder.

    Times mean something only within one run. So a peer is cached together with the baseline's
    scores from the same run, and asbf meets a baseline that is timed afresh, if ``timed``.
    """

    def __init__(self, folder: Path, timed: bool) -> None:
        self.folder, self.timed = folder, timed
        self.fresh: dict[tuple[Table, int], Scores] = {}

    def of(self, name: str, table: Table, seed: int) -> dict[str, Scores]:
        """Return a contestant's scores as "own", and the baseline's as "baseline"."""
        contestant = CONTESTANTS[name]
        if contestant.package == "asbf":
            own = measure(contestant, table, seed, self.timed)
            if self.timed:
                return {"own": own, "baseline": self._baseline(table, seed)}
            return {"own": own, "baseline": self.of(BASELINE, table, seed)["own"]}
        versions = "-".join(metadata.version(each) for each in (contestant.package, BASELINE))
        path = self.folder / f"{name}-{versions}" / f"{table.name}-{table.rows}-{seed}.json"
        if not path.exists():
            baseline = self._baseline(table, seed)
            own = baseline if name == BASELINE else measure(contestant, table, seed)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps({"own": own, "baseline": baseline}))
        return json.loads(path.read_text())

    def _baseline(self, table: Table, seed: int) -> Scores:
        if (table, seed) not in self.fresh:
            self.fresh[table, seed] = measure(CONTESTANTS[BASELINE], table, seed)
        return self.fresh[table, seed]
