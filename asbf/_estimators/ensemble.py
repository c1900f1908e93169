"""A list of trees as an estimator: growing it, and reading it. The public forests build on it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import count_workers, run_tasks
from .._common.progress import Progress
from .._growth.grower import Grower, Parts, Table
from .._growth.plan import Plan, make_plan
from .._inference.grown_tree import GrownTree
from .._inference.out_of_bag import check_out_of_bag
from .._input.parameters import check_parameters
from .._input.schema import Schema
from .._input.training_data import TrainingData, read_features
from .._prediction.average import average_trees, find_leaves
from .._prediction.importances import importances
from .._saving.format import VersionedState, require
from .._saving.packing import pack, unpack
from .._tree import Tree, trace_paths
from .base import BaseModel, describe_fit
from .single_tree import ASBFTreeRegressor, draw_seeds, fitted_tree, grown_trees

_TREE_DEFAULTS = ASBFTreeRegressor().get_params()
# Small trees are grown in batches, so that a task covers about this many values of X.
_VALUES_PER_TASK = 200_000
_LEAST_TREE_BYTES = 3000  # a fitted tree of a single node takes more


class BaseForest(BaseModel):
    """A subclass's ``fit`` calls ``_start_fit``, ``_grow_forest`` and ``_adopt``."""

    _TREE: ClassVar[type[ASBFTreeRegressor]] = ASBFTreeRegressor
    # Groups that are routed to a splitter reach `fit` only if `set_fit_request` asks for them.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": False}
    n_estimators: int
    n_jobs: int | None
    oob_score: Any
    random_state: Any
    verbose: int
    warm_start: bool
    estimator_: ASBFTreeRegressor
    estimators_: list[ASBFTreeRegressor]

    def __len__(self) -> int:
        return len(self.estimators_)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Any:
        return self.estimators_[index]

    def __iter__(self) -> Iterator[ASBFTreeRegressor]:
        return iter(self.estimators_)

    def apply(self, X: Any) -> NDArray[np.intp]:
        """Return the leaf of each row in each tree, of shape (rows, trees)."""
        matrix = self._read(X)
        return find_leaves(self._trees(), matrix, self.n_jobs)

    def decision_path(self, X: Any) -> tuple[sparse.csr_matrix, NDArray[np.intp]]:
        """Return an indicator of the nodes that each row passes, and where each tree's start."""
        leaves, trees = self.apply(X), self._trees()
        paths = [trace_paths(tree, column) for tree, column in zip(trees, leaves.T, strict=True)]
        starts = np.cumsum([0] + [tree.node_count for tree in trees])
        return sparse.hstack(paths, format="csr"), starts

    @property
    def feature_importances_(self) -> FloatArray:
        """Each feature's share of the variance that the cuts and the leaves' slopes explain."""
        self._require_fit()
        return importances(self._trees())

    @property
    def estimators_samples_(self) -> list[NDArray[np.int32]]:
        """For each tree, the rows that it drew, each as often as it was drawn."""
        self._require_fit()
        return [tree._sample.rows() for tree in self.estimators_]

    @property
    def estimation_samples_(self) -> list[NDArray[np.int32]]:
        """For each tree, the rows that filled its leaves."""
        self._require_fit()
        return [tree.estimation_samples_ for tree in self.estimators_]

    @property
    def splitting_samples_(self) -> list[NDArray[np.int32]]:
        """For each tree, the rows that scored its cuts."""
        self._require_fit()
        return [tree.splitting_samples_ for tree in self.estimators_]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        trees = state.get("estimators_")
        # Whatever else the user has put there is saved as it is.
        if type(trees) is list and {type(tree) for tree in trees} == {self._TREE}:
            states = [tree.__getstate__() for tree in trees]
            for own in states:
                if "_schema" in own and own["_schema"] is state.get("_schema"):
                    own["_schema"] = None
            state["estimators_"] = pack(states)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not state.keys() & {"_schema", "estimators_"}:
            return
        require("_schema" in state, "_schema", "is missing")
        require(hasattr(state.get("estimators_"), "__iter__"), "estimators_", "is not a list")
        self._check_counts()
        if type(state["estimators_"]) is dict:
            states = unpack(state["estimators_"], "estimators_")
            self.estimators_ = [self._load_tree(own) for own in states]
        for tree in self.estimators_:
            # Sharing one schema again lets `_trees` skip the comparison.
            if getattr(tree, "_schema", None) == self._schema:
                tree._schema, tree._in_forest = self._schema, True
                if self._schema.names is not None:
                    tree.__dict__.update(feature_names_in_=self._schema.names)

    def _check_counts(self) -> None:
        """Refuse a loaded forest whose numbers of columns are wrong."""
        n_outputs = vars(self).get("n_outputs_")
        require(type(n_outputs) is int and n_outputs > 0, "n_outputs_", "is out of range")
        n_features = vars(self).get("n_features_in_")
        require(n_features == self._schema.n_features, "n_features_in_", "is out of range")

    def _load_tree(self, state: Any) -> ASBFTreeRegressor:
        require(type(state) is dict, "estimators_", "holds something that is no tree")
        tree = self._TREE.__new__(self._TREE)
        if state.get("_schema", 0) is None:  # It has the forest's, which need not be checked again.
            VersionedState.__setstate__(tree, state)
            tree._load_fit(state, self._schema)
        else:
            tree.__setstate__(state)
        return tree

    def _average(self, X: Any) -> FloatArray:
        matrix = self._read(X)
        return average_trees(self._trees(), matrix, self.n_jobs)

    def _trees(self) -> list[Tree]:
        """Return the trees that ``estimators_`` holds now. Users may have edited it."""
        schema, trees = self._schema, list[Tree]()
        for tree in self.estimators_:
            own = getattr(tree, "_schema", None)
            if own is not schema and not _reads_alike(own, schema):
                raise ValueError(
                    f"estimators_[{len(trees)}] must be an ASBFTreeRegressor that was fitted on "
                    "the same features as the forest, with the same categories."
                )
            trees.append(tree.tree_)
        if not trees:
            raise ValueError("estimators_ is empty. Put a tree in it, or call fit again.")
        return trees

    def _is_warm(self) -> bool:
        return bool(self.warm_start and vars(self).get("estimators_"))

    def _start_fit(self, X: Any) -> tuple[Matrix, Schema]:
        """Check the parameters and read X. A warm start keeps the earlier columns and labels."""
        self._check_parameters()
        schema = self._schema if self._is_warm() else None
        return read_features(X, schema, type(self).__name__, self.categorical_features)

    def _check_parameters(self) -> None:
        check_parameters(self.get_params(deep=False))

    def _tree_params(self) -> dict[str, Any]:
        own = {name: getattr(self, name, default) for name, default in _TREE_DEFAULTS.items()}
        return own | {"random_state": None}

    def _grown_trees(self) -> list[GrownTree]:
        """Return the same trees, with how each was grown."""
        self._trees()
        return grown_trees(self.estimators_)

    def _make_plan(self, data: TrainingData) -> Plan:
        return make_plan(self._tree_params(), data, **self._plan_options(data))

    def _plan_options(self, data: TrainingData) -> dict[str, Any]:
        """Return the keywords of `make_plan`, for what no parameter offers."""
        return {}

    def _fit_data(self, data: TrainingData, tables: dict[str, Table] | None = None) -> None:
        """Grow the trees alone, on checked data. `Grower` explains ``tables``."""
        self._adopt(self._grow_forest(Grower(data, self._make_plan(data), tables), data.y.shape[1]))

    def _grow_forest(self, grower: Grower, n_outputs: int, **of_trees: Any) -> dict[str, Any]:
        """Return the fitted attributes, without changing the forest.

        ``n_outputs`` counts the columns of the user's y. New trees get the attributes ``of_trees``.
        """
        plan, params = grower.plan, self._tree_params()
        if self.oob_score:
            check_out_of_bag(plan.settings["honest"], plan.sampling)
        trees = self._earlier_trees(n_outputs)
        if seeds := self._draw_seeds(trees):
            trees += self._grow_trees(grower, seeds, params, of_trees)
        return describe_fit(grower.data.schema, plan, n_outputs) | {
            "estimator_": self._make_tree(params),
            "estimators_": trees,
        }

    def _draw_seeds(self, trees: list[ASBFTreeRegressor]) -> list[int]:
        """Return the seeds of the trees that are to join these."""
        n_new = self.n_estimators - len(trees)
        try:
            np.empty((n_new, _LEAST_TREE_BYTES), np.uint8)
        except MemoryError:
            raise MemoryError(
                f"n_estimators={self.n_estimators} needs {n_new * _LEAST_TREE_BYTES / 1e9:.3g} GB "
                "or more, which this machine cannot give. Lower it."
            ) from None
        if isinstance(self.random_state, Integral):
            return draw_seeds(self.random_state, self.n_estimators)[len(trees) :]
        # A generator goes on where the last fit left it, or it starts over and must catch up.
        used, seeds = {tree._sample.seed for tree in trees}, list[int]()
        while len(seeds) < n_new:
            drawn = draw_seeds(self.random_state, n_new - len(seeds))
            seeds += [seed for seed in drawn if seed not in used]
        return seeds

    def _earlier_trees(self, n_outputs: int) -> list[ASBFTreeRegressor]:
        if not self._is_warm():
            return []
        n_trees = len(self._trees())
        if self.n_estimators < n_trees:
            raise ValueError(
                f"n_estimators={self.n_estimators} is fewer than the {n_trees} trees that "
                "warm_start keeps. Raise it, or set warm_start=False."
            )
        if n_outputs != self.n_outputs_:
            raise ValueError(
                f"y has {n_outputs} outputs, but the trees that warm_start keeps have "
                f"{self.n_outputs_}. Set warm_start=False to start afresh."
            )
        if self.n_estimators == n_trees:
            # Users filter this warning by scikit-learn's wording.
            message = "Warm-start fitting without increasing n_estimators does not fit new trees."
            warnings.warn(message, stacklevel=5)
        return list(self.estimators_)

    def _grow_trees(
        self, grower: Grower, seeds: list[int], params: dict[str, Any], own: dict[str, Any]
    ) -> list[ASBFTreeRegressor]:
        size = min(
            _VALUES_PER_TASK // (grower.data.X.size + 1),
            len(seeds) // (8 * count_workers(self.n_jobs)),
        )
        size = max(size, 1)
        tasks = [(grower, seeds[first : first + size]) for first in range(0, len(seeds), size)]
        trees: list[ASBFTreeRegressor] = []
        with Progress(len(seeds), "Growing trees", self.verbose > 0) as progress:

            def collect(batch: list[Parts]) -> None:
                for parts in batch:
                    seed = seeds[len(trees)]
                    fitted = fitted_tree(grower, seed, parts)
                    trees.append(self._make_tree(params | fitted | own | {"random_state": seed}))
                progress.advance(len(batch))

            run_tasks(Grower.grow, tasks, self.n_jobs, collect)
        return trees

    def _make_tree(self, attributes: dict[str, Any]) -> ASBFTreeRegressor:
        """Bypass the constructor, which would repeat the forest's warnings for every tree."""
        tree = self._TREE.__new__(self._TREE)
        tree.__dict__.update(attributes, _in_forest=True)
        return tree


def _reads_alike(own: Schema | None, schema: Schema) -> bool:
    return own is not None and (
        own == schema
        or (
            (own.names is None or schema.names is None)
            and (own.n_features, own.codings) == (schema.n_features, schema.codings)
        )
    )
