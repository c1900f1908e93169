"""The single tree, on its own or as a member of a forest."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import check_random_state

from .._common.aliases import FloatArray
from .._growth.grower import Grower, Parts
from .._growth.idle import warn_of_idle_settings
from .._growth.plan import make_plan
from .._inference.grown_tree import GrownTree
from .._input.arrays import check_targets
from .._input.parameters import check_parameters
from .._input.schema import Schema
from .._input.training_data import assemble, read_features
from .._prediction.average import average_trees, find_leaves
from .._prediction.importances import importances
from .._prediction.label_cuts import read_left_labels
from .._prediction.leaf_polynomial import LeafPolynomial, read_leaf
from .._sampling.draw import ESTIMATION_ROLE, SPLITTING_ROLE
from .._sampling.sample import Sample, load_sample
from .._saving.format import checking, require
from .._saving.tree_checks import check_leaf_rules
from .._tree import Tree, dump_tree, load_tree, trace_paths
from .base import describe_fit, squeeze_outputs, warn_of_old_criterion
from .sklearn_plotting import Exportable


class ASBFTreeRegressor(MultiOutputMixin, RegressorMixin, Exportable):
    """One adaptive split balancing tree.

    The parameters mean what they do in `ASBFRegressor`. A tree from a forest's ``estimators_``
    has its own ``random_state``, so refitting it on the same data grows the same tree.

    Attributes
    ----------
    tree_ : Tree
        The nodes, under scikit-learn's array names.
    degree_, min_samples_leaf_, max_features_ : int
        What the parameters of these names came to.
    n_features_in_, n_outputs_ : int
        The numbers of columns in X and y.
    feature_names_in_ : ndarray of str
        The column names, if X was a frame whose names are all strings.
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": False}  # as in the forests
    tree_: Tree
    _sample: Sample
    _medians: bool
    _directions: NDArray[np.int8] | None

    def __init__(
        self,
        *,
        alpha: float = 0.01,
        honest: bool = True,
        honest_fraction: float = 0.67,
        degree: int | str = "auto",
        ridge: float | str = "auto",
        clip: bool = True,
        splitter: str = "best",
        balanced: bool = True,
        criterion: str = "squared_error",
        max_depth: int | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float | str = "auto",
        min_weight_fraction_leaf: float = 0.0,
        max_features: int | float | str | None = "auto",
        max_leaf_nodes: int | None = None,
        min_impurity_decrease: float = 0.0,
        bootstrap: bool = False,
        random_state: int | np.random.RandomState | None = None,
        ccp_alpha: float = 0.0,
        max_samples: int | float | None = None,
        monotonic_cst: Any = None,
        categorical_features: Any = None,
    ) -> None:
        self.alpha = alpha
        self.honest = honest
        self.honest_fraction = honest_fraction
        self.degree = degree
        self.ridge = ridge
        self.clip = clip
        self.splitter = splitter
        self.balanced = balanced
        self.criterion = criterion
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.min_weight_fraction_leaf = min_weight_fraction_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_impurity_decrease = min_impurity_decrease
        self.bootstrap = bootstrap
        self.random_state = random_state
        self.ccp_alpha = ccp_alpha
        self.max_samples = max_samples
        self.monotonic_cst = monotonic_cst
        self.categorical_features = categorical_features
        warn_of_old_criterion(criterion)

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> ASBFTreeRegressor:
        """Grow the tree. The arguments are those of `ASBFRegressor.fit`."""
        params, owner = self.get_params(deep=False), type(self).__name__
        check_parameters(params)
        matrix, schema = read_features(X, None, owner, self.categorical_features)
        targets = check_targets(y, matrix.shape[0], owner)
        data = assemble(matrix, targets, sample_weight, schema, groups)
        grower = Grower(data, make_plan(params, data))
        seed = choose_seed(self.random_state)
        self._adopt(fitted_tree(grower, seed, grower.grow([seed])[0]) | {"_in_forest": False})
        warn_of_idle_settings(params, self.degree_)
        return self

    def predict(self, X: Any) -> FloatArray:
        """Return the prediction for each row, of shape (rows,) or (rows, outputs)."""
        matrix = self._read(X)
        return squeeze_outputs(average_trees([self.tree_], matrix, 1))

    def apply(self, X: Any) -> NDArray[np.intp]:
        """Return the number of the leaf that each row falls into."""
        matrix = self._read(X)
        return find_leaves([self.tree_], matrix, 1)[:, 0]

    def decision_path(self, X: Any) -> sparse.csr_matrix:
        """Return a (rows, nodes) indicator of the nodes that each row passes."""
        leaves = self.apply(X)
        return trace_paths(self.tree_, leaves)

    def leaf_polynomial(self, node: int) -> LeafPolynomial:
        """Return the polynomial of a leaf, numbered as by `apply`, in the units of X and y."""
        self._require_fit()
        return read_leaf(self.tree_, node, self._schema)

    def left_labels(self, node: int) -> list[Any]:
        """Return the training labels that a node's cut on a category sends left.

        Missing values and unseen labels go left where ``tree_.missing_go_to_left[node]`` is 1.
        """
        self._require_fit()
        return read_left_labels(self.tree_, node, self._schema)

    def get_depth(self) -> int:
        """Return the most cuts between the root and a leaf."""
        self._require_fit()
        return self.tree_.max_depth

    def get_n_leaves(self) -> int:
        """Return the number of leaves."""
        self._require_fit()
        return self.tree_.n_leaves

    @property
    def feature_importances_(self) -> FloatArray:
        """Each feature's share of the variance that the cuts and the leaves' slopes explain."""
        self._require_fit()
        return importances([self.tree_])

    @property
    def estimation_samples_(self) -> NDArray[np.int32]:
        """The rows that filled the leaves, each as often as it was drawn."""
        self._require_fit()
        return self._sample.rows(ESTIMATION_ROLE)

    @property
    def splitting_samples_(self) -> NDArray[np.int32]:
        """The rows that scored the cuts. Without honesty they are the estimation rows."""
        self._require_fit()
        return self._sample.rows(SPLITTING_ROLE)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "tree_" in state:
            state |= {"tree_": dump_tree(self.tree_), "_sample": self._sample.dump()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state.keys() & {"_sample", "tree_"}:
            require("_schema" in state, "_schema", "is missing")

    def _load_fit(self, state: dict[str, Any], schema: Schema) -> None:
        super()._load_fit(state, schema)
        with checking("ASBFTreeRegressor"):
            self.tree_ = load_tree(state["tree_"], schema.n_features)
            self._sample = load_sample(state["_sample"])
            self._medians, self._directions = check_leaf_rules(state, schema.n_features)


def grown_trees(estimators: Iterable[ASBFTreeRegressor]) -> list[GrownTree]:
    """Return what the inference needs of fitted trees."""
    return [
        GrownTree(each.tree_, each._sample, each._medians, each._directions) for each in estimators
    ]


def draw_seeds(random_state: Any, n: int) -> list[int]:
    """Return the seeds of n trees. For one int, the first seeds are the same whatever n is."""
    seeds = check_random_state(random_state).randint(2**32, size=n, dtype=np.uint32)
    return [int(seed) for seed in seeds]


def choose_seed(random_state: Any) -> int:
    """Return one seed. An int is its own, so that a forest's tree can be grown again alone."""
    is_seed = isinstance(random_state, Integral)
    return int(random_state) if is_seed else draw_seeds(random_state, 1)[0]


def fitted_tree(grower: Grower, seed: int, parts: Parts) -> dict[str, Any]:
    """Return the fitted attributes of the tree that was grown from a seed."""
    data, plan = grower.data, grower.plan
    return describe_fit(data.schema, plan, data.y.shape[1]) | {
        "tree_": grower.finish(parts),
        "_sample": Sample(plan.sampling, seed, data.kept, plan.settings["honest"]),
        "_medians": plan.criterion == "absolute_error",
        "_directions": plan.monotonic if plan.monotonic.any() else None,
    }
