"""What the estimators' parameters come to on one data set, and which of them cannot combine."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.limits import MAX_DEGREE, MAX_ROWS
from .._common.settings import Settings
from .._input.groups import count_units
from .._input.training_data import TrainingData
from .._polynomial.design import Design, learn_design
from .._polynomial.monomials import count_coefficients
from .._sampling.sample import Sampling

# Under degree="auto", a tree screens more inputs than the first, and keeps at most the second.
FEW_INPUTS, AUTO_INPUTS = 12, 64
AUTO_FEATURES = 0.85  # of them are candidates in a node, rounded up
HONEST_FRACTION = 0.67  # the default
GROUP_SHARE = 0.75  # that a tree draws by default. The others give it out-of-bag rows.
MAX_TERMS = 4000  # a node's system of equations then takes 128 MB


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a tree needs besides the data and its seed."""

    settings: Settings
    sampling: Sampling
    criterion: str
    monotonic: NDArray[np.int8]
    design: Design | None  # None for constant leaves
    clip: bool
    any_form: bool  # the trees grow on X in whichever form suits its density

    @property
    def screened(self) -> bool:
        """Whether each tree picks its own inputs."""
        n_inputs = 0 if self.design is None else len(self.design.columns)
        return n_inputs > self.settings["n_inputs"] or (self.any_form and n_inputs > FEW_INPUTS)


def auto_leaf_size(degree: int, criterion: str, n_rows: int, n_inputs: int) -> int:
    """Return what ``min_samples_leaf="auto"`` comes to in a regression tree."""
    if degree:
        # The paper's rates need leaves that grow with the data, and they cost less.
        by_rows = round(5 * (n_rows / 10_000) ** 0.25)
        # A leaf with far fewer rows than terms would only repeat its parent, at great cost.
        by_terms = min(count_coefficients(n_inputs, degree) // 2, n_rows // 1000)
        return max(5, by_rows, by_terms) if degree > 1 else max(3, by_rows)
    return 1 if criterion == "squared_error" else 5


def make_plan(
    params: Mapping[str, Any],
    data: TrainingData,
    *,
    scale_outputs: bool = True,
    polynomial: tuple[int, Design] | None = None,
    max_inputs: int = MAX_ROWS,
    leaf_size_rule: Callable[[int, str, int, int], int] = auto_leaf_size,
) -> Plan:
    """Resolve a tree's parameters, which have passed ``check_parameters``.

    ``polynomial`` is a degree and a design to take in place of those that the parameters ask for.
    Each tree keeps at most ``max_inputs`` of the design's inputs.
    """
    design = None
    if polynomial is not None:
        params, design = {**params, "degree": polynomial[0]}, polynomial[1]
    criterion = "squared_error" if params["criterion"] == "friedman_mse" else params["criterion"]
    if criterion == "poisson":
        _check_counts(data)
    monotonic = _monotonic(params["monotonic_cst"], data)
    degree = _degree(params["degree"], criterion, bool(monotonic.any()), data)
    any_form = bool(degree) and params["degree"] == "auto"
    if degree and design is None:
        design = _design(params, degree, data, any_form)
    adaptive, clip = bool(degree) and params["ridge"] == "auto", bool(params["clip"])
    is_the_papers = params["ridge"] == 0 and not clip
    n_rows = data.X.shape[0]
    n_inputs = _n_inputs(params["degree"], design, n_rows, max_inputs)
    sampling = _sampling(params, data)
    design_effect = _design_effect(data.weights)
    ridge = _ridge(params["ridge"], design_effect)
    leaf_size, max_leaves = params["min_samples_leaf"], int(params["max_leaf_nodes"] or 0)
    if leaf_size == "auto":
        leaf_size = leaf_size_rule(degree, criterion, n_rows, n_inputs)
    settings = Settings(
        alpha=float(params["alpha"]),
        honest=bool(params["honest"]),
        balanced=bool(params["balanced"]),
        random_cuts=params["splitter"] == "random",
        max_features=_max_features(params["max_features"], data.X.shape[1]),
        min_samples_leaf=_count_rows(leaf_size, n_rows),
        min_samples_split=_count_rows(params["min_samples_split"], n_rows),
        max_depth=min(int(params["max_depth"] or MAX_ROWS), (max_leaves or MAX_ROWS) - 1),
        max_leaf_nodes=max_leaves,
        min_weight_fraction_leaf=float(params["min_weight_fraction_leaf"]),
        min_impurity_decrease=float(params["min_impurity_decrease"]),
        ccp_alpha=float(params["ccp_alpha"]),
        scale_outputs=scale_outputs and data.y.shape[1] > 1,
        degree=degree,
        n_inputs=n_inputs,
        ridge=ridge,
        design_effect=design_effect,
        adaptive=adaptive,
        label_sets=bool(data.schema.n_categories.max() > 1) and not is_the_papers,
        favour=_favour(design) if adaptive and design else 0,
    )
    return Plan(settings, sampling, criterion, monotonic, design, clip, any_form)


def _check_counts(data: TrainingData) -> None:
    if data.y.min() < 0:
        raise ValueError(
            "Some value(s) of y are negative which is not allowed for Poisson regression. "
            "Use criterion='squared_error' for such targets."
        )
    if not data.y.any():
        raise ValueError(
            "Sum of y is not strictly positive which is necessary for Poisson regression. "
            "Every y is zero."
        )


def _monotonic(constraints: Any, data: TrainingData) -> NDArray[np.int8]:
    n_features = data.X.shape[1]
    if constraints is None:
        return np.zeros(n_features, np.int8)
    directions = np.array(constraints, np.int8)
    if len(directions) != n_features:
        raise ValueError(
            f"monotonic_cst has {len(directions)} entries, but X has {n_features} features. "
            "Give -1, 0 or 1 for each."
        )
    if directions.any() and data.y.shape[1] > 1:
        raise ValueError("monotonic_cst needs a single output. Fit one forest for each output.")
    unordered = np.flatnonzero((directions != 0) & (data.schema.n_categories > 0))
    if len(unordered):
        raise ValueError(
            f"monotonic_cst constrains column {unordered[0]}, whose categories have no order. "
            "Make it an ordered categorical, or set its entry to 0."
        )
    return directions


def _degree(degree: Any, criterion: str, monotonic: bool, data: TrainingData) -> int:
    obstacles = {
        f"criterion={criterion!r}": criterion != "squared_error",
        "monotonic_cst": monotonic,
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    if degree == "auto":
        return 0 if obstacle else 1
    if degree and obstacle:
        raise ValueError(
            f"degree={degree} asks for polynomial leaves, which cannot be used with {obstacle}. "
            f"Set degree to 0 or 'auto', or do without {obstacle}."
        )
    if degree and sparse.issparse(data.X):
        raise ValueError(
            f"degree={degree} puts every column in each leaf's polynomial, which cannot be done "
            "with a sparse X. Set degree='auto' for linear leaves, or pass X.toarray()."
        )
    if degree > MAX_DEGREE:
        raise ValueError(
            f"degree={degree} is more than float64 can fit. Use a degree of {MAX_DEGREE} or less."
        )
    return int(degree)


def _design(params: Mapping[str, Any], degree: int, data: TrainingData, any_form: bool) -> Design:
    capped = bool(params["ridge"] == "auto" and params["clip"])
    kind, X = (degree, capped, any_form), data.X_by_density if any_form else data.X
    if kind not in data.designs:
        data.designs[kind] = learn_design(
            X, data.schema.n_categories, degree, cap_outliers=capped, screened=any_form
        )
    return cast("Design", data.designs[kind])


def _n_inputs(degree: Any, design: Design | None, n_rows: int, most: int) -> int:
    n_inputs = 0 if design is None else len(design.columns)
    if degree == "auto":
        affordable = n_rows <= 1000 and n_inputs <= 2 * AUTO_INPUTS
        return min(n_inputs if affordable else min(n_inputs, AUTO_INPUTS), most)
    n_inputs = min(n_inputs, most)
    n_terms = count_coefficients(n_inputs, int(degree))
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"degree={degree} on {n_inputs} inputs gives each leaf {n_terms:,} terms, and at most "
            f"{MAX_TERMS:,} fit in memory. Lower the degree, drop columns, or use degree='auto'."
        )
    return n_inputs


def _ridge(ridge: Any, design_effect: float) -> float:
    if ridge == "auto":
        return design_effect
    # Beyond these bounds the fit no longer changes, but its arithmetic could overflow.
    return float(ridge and min(max(float(ridge), 1e-30), 1e30))


def _favour(design: Design) -> float:
    """With few columns, the rotation brings each useful one round soon enough.

    A column of two values offers one cut, so it seldom wins by chance, and is not counted.
    """
    n_columns = len(np.unique(design.columns[~design.switches()]))
    return min(max(n_columns / 12 - 1, 0), 1.5)


def _sampling(params: Mapping[str, Any], data: TrainingData) -> Sampling:
    size, bootstrap = params["max_samples"], bool(params["bootstrap"])
    n_units = count_units(data.groups, len(data.y))
    if size is None:
        n_draws = n_units if bootstrap or data.groups is None else int(GROUP_SHARE * n_units)
    elif isinstance(size, Integral):
        n_draws = int(size)
    else:
        n_draws = max(1, int(min(float(size) * n_units, 2.0**62) + 1e-9))
    if n_draws > n_units and not bootstrap:
        units = "rows" if data.groups is None else "groups"
        raise ValueError(
            f"max_samples={size} asks for more than the {n_units} {units} of nonzero weight. "
            "Lower it, or set bootstrap=True to draw with replacement."
        )
    if n_draws > MAX_ROWS:
        raise ValueError(f"max_samples={size} asks for more than {MAX_ROWS} draws. Lower it.")
    share = float(params["honest_fraction"]) if params["honest"] else 1.0
    return Sampling(len(data.y), n_draws, bootstrap, share, data.groups)


def _max_features(size: Any, n_features: int) -> int:
    if size is None:
        return n_features
    if size == "auto":
        return math.ceil(AUTO_FEATURES * n_features)
    if isinstance(size, str):
        return max(1, int(math.sqrt(n_features) if size == "sqrt" else math.log2(n_features)))
    if isinstance(size, Integral):
        return min(int(size), n_features)
    return max(1, int(size * n_features))


def _design_effect(weights: NDArray[np.float64] | None) -> float:
    return 1.0 if weights is None else float(1 + weights.var() / weights.mean() ** 2)


def _count_rows(size: Any, n_rows: int) -> int:
    """Read an int as a number of estimation rows, and a float as a share of all rows."""
    rows = size if isinstance(size, Integral) else math.ceil(size * n_rows - 1e-9)
    return min(max(int(rows), 1), 2 * MAX_ROWS)
