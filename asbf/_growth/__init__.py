"""From a seed to a tree: the plan, the grower and the builder."""
