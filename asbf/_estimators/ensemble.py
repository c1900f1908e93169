"""A list of trees as an estimator: reading it, editing it and saving it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray
from .._inference.training_rows import load_rows
from .._input.schema import Schema
from .._model.grown_tree import GrownTree, range_of
from .._model.importances import importances
from .._model.last_steps import LastStep, Probabilities
from .._model.model import Model
from .._prediction.average import find_leaves
from .._saving.format import require
from .._saving.packing import pack, unpack
from .._tree import trace_paths
from .base import Fit, TableEstimator
from .single_tree import ASBFTreeRegressor, in_configured_form


class Ensemble(TableEstimator):
    """The mean of ``estimators_``, and a last step."""

    _TREE: ClassVar[type[ASBFTreeRegressor]] = ASBFTreeRegressor
    # Groups that are routed to a splitter reach `fit` only if `set_fit_request` asks for them.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": False}
    n_jobs: int | None

    @property
    def estimators_(self) -> list[ASBFTreeRegressor]:
        """The trees. The list may be edited, and every method follows."""
        members: list[ASBFTreeRegressor] = self._require_fit().members
        return members

    @estimators_.setter
    def estimators_(self, members: list[ASBFTreeRegressor]) -> None:
        self._fit = replace(self._require_fit(), members=members)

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
        model = self._model()
        return find_leaves(model.trees, self._read(model, X), self.n_jobs)

    def decision_path(self, X: Any) -> tuple[sparse.csr_matrix, NDArray[np.intp]]:
        """Return an indicator of the nodes that each row passes, and where each tree's start."""
        model = self._model()
        paths = map(trace_paths, model.trees, find_leaves(model.trees, self._read(model, X), 1).T)
        starts = np.cumsum([0] + [tree.node_count for tree in model.trees])
        return in_configured_form(sparse.hstack(list(paths), format="csr")), starts

    @property
    def feature_importances_(self) -> FloatArray:
        """Each feature's share of the variance that the cuts and the leaves' slopes explain."""
        return importances(self._model().grown)

    @property
    def estimators_samples_(self) -> list[NDArray[np.int32]]:
        """For each tree, the rows that it drew, each as often as it was drawn."""
        return [tree._grown().sample.rows() for tree in self.estimators_]

    @property
    def estimation_samples_(self) -> list[NDArray[np.int32]]:
        """For each tree, the rows that filled its leaves."""
        return [tree.estimation_samples_ for tree in self.estimators_]

    @property
    def splitting_samples_(self) -> list[NDArray[np.int32]]:
        """For each tree, the rows that scored its cuts."""
        return [tree.splitting_samples_ for tree in self.estimators_]

    def _predict(self, X: Any) -> FloatArray:
        model = self._model()
        return model.predict(self._read(model, X), self.n_jobs)

    def _model(self, fit: Fit | None = None) -> Model:
        fit = fit or self._require_fit()
        try:
            if fit.member_fits and tuple(map(attrgetter("_fit"), fit.members)) == fit.member_fits:
                return fit.model
        except AttributeError:
            pass
        edited = join(fit.model.schema, fit.members, fit.model.last_step)
        if len(edited.member_fits) < len(fit.members):
            place = next(
                i for i, each in enumerate(fit.members) if not _belongs(each, fit.model.schema)
            )
            raise ValueError(
                f"estimators_[{place}] must be an ASBFTreeRegressor that was fitted on the same "
                "features as the forest, with the same categories."
            )
        if not edited.member_fits:
            raise ValueError("estimators_ is empty. Put a tree in it, or call fit again.")
        return edited.model

    def _dump_fit(self, fit: Fit) -> dict[str, Any]:
        saved, members = super()._dump_fit(fit), fit.members
        if fit.training_rows is not None:
            trees = join(fit.model.schema, members).model.grown
            saved["_training_rows"] = fit.training_rows.dump(trees)
        # Whatever else the user has put there is saved as it is.
        if type(members) is list and {type(tree) for tree in members} == {self._TREE}:
            states = [tree.__getstate__() for tree in members]
            for own in states:
                if "_schema" in own and own["_schema"] is saved["_schema"]:
                    own["_schema"] = None
            members = pack(states)
        return saved | {"estimators_": members}

    def _load_fit(self, state: dict[str, Any], schema: Schema | None) -> Fit | None:
        rows = state.pop("_training_rows", None)
        if schema is None:
            require("estimators_" not in state and rows is None, "_schema", "is missing")
            return None
        members, n_outputs = state.pop("estimators_", None), state.get("n_outputs_")
        require(hasattr(members, "__iter__"), "estimators_", "is not a list")
        require(type(n_outputs) is int and n_outputs > 0, "n_outputs_", "is out of range")
        is_right = state.get("n_features_in_") == schema.n_features
        require(is_right, "n_features_in_", "is out of range")
        if type(members) is dict:
            members = [self._load_tree(own, schema) for own in unpack(members, "estimators_")]
        for tree in members:
            if _belongs(tree, schema) and "_in_forest" not in vars(tree):  # Format 1 lacks it.
                tree._in_forest = True
        fit = join(schema, members)
        if rows is None:
            return fit
        return replace(
            fit, training_rows=load_rows(rows, schema, fit.model.grown, state["n_outputs_"])
        )

    def _load_tree(self, state: Any, schema: Schema) -> ASBFTreeRegressor:
        require(type(state) is dict, "estimators_", "holds something that is no tree")
        tree = self._TREE.__new__(self._TREE)
        if state.get("_schema", 0) is None:  # It has the forest's, which need not be checked again.
            tree._load(state, schema)
        else:
            tree.__setstate__(state)
        return tree


def join(schema: Schema, members: Any, last_step: LastStep | None = None) -> Fit:
    """Return the record of a forest. A stray member is kept, but any later use refuses it."""
    fits = tuple(each._fit for each in members if _belongs(each, schema))
    trees: list[GrownTree] = [fit.model.groups[0].grown[0] for fit in fits]
    last_step = last_step if isinstance(last_step, Probabilities) else range_of(trees)
    return Fit(Model.mean_of(schema, trees, last_step), members, fits)


def _belongs(member: Any, schema: Schema) -> bool:
    """Whether a member is a fitted tree that reads X as the forest does."""
    if not (isinstance(member, ASBFTreeRegressor) and hasattr(member, "_fit")):
        return False
    own = member._fit.model.schema
    return own == schema or (
        (own.names is None or schema.names is None)
        and (own.n_features, own.codings) == (schema.n_features, schema.codings)
    )
