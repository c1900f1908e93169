"""The engine's settings, as Python holds them."""

from typing import Any, TypedDict


class Settings(TypedDict):
    """Fills the struct in types.pxd, which explains the entries."""

    alpha: float
    honest: bool
    balanced: bool
    random_cuts: bool
    max_features: int
    min_samples_leaf: int
    rare_class: int
    min_samples_split: int
    max_depth: int
    max_leaf_nodes: int
    min_weight_fraction_leaf: float
    min_impurity_decrease: float
    ccp_alpha: float
    scale_outputs: bool
    degree: int
    n_inputs: int
    ridge: float
    auto_ridge: bool
    design_effect: float
    label_sets: bool
    bonus: float
    rules: dict[str, Any]  # the fields of `Rules`
