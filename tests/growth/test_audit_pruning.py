"""Best-first growth, the least gain and pruning all follow the gains on the splitting rows."""

import numpy as np
import pytest
from audit import Audit, AuditedTree
from tables import make_table, make_weights


@pytest.fixture(
    params=[dict(degree=0), dict(degree=1, ridge=3.0), dict(degree=0, criterion="absolute_error")],
    ids=["constant", "linear", "absolute"],
)
def grow(request):
    X, y = make_table(120, 3)
    weights = make_weights("mild", len(y))

    def grow(**limit):
        params = dict(max_features=1.0, min_samples_leaf=4, honest_fraction=0.5, random_state=0)
        tree = AuditedTree(**params, **request.param, **limit).fit(X, y, weights)
        return Audit(tree, X, y, weights)

    return grow


def decrease(audit, gain):
    """A gain in the units of the parameters: per unit of weight on the splitting rows."""
    return gain / audit.weight[audit.root.splitting].sum()


def between_two_gains(audit):
    gains = np.sort([decrease(audit, node.gain) for node in audit.splits])
    return gains[-5:-3].mean()


def test_best_first_always_splits_the_leaf_of_most_gain(grow):
    audit = grow(max_leaf_nodes=7).check()
    assert len(audit.leaves) == 7
    frontier = [audit.root]
    for _ in range(6):
        node = max(frontier, key=lambda node: audit.best_gain(node) or 0)
        assert node.children
        frontier = [other for other in frontier if other is not node] + node.children


def test_a_generous_leaf_budget_stops_nothing(grow):
    audit = grow(max_leaf_nodes=1000).check()
    assert all(audit.best_gain(leaf) is None for leaf in audit.leaves)


def test_a_node_is_split_when_its_gain_reaches_min_impurity_decrease(grow):
    least = between_two_gains(grow())
    audit = grow(min_impurity_decrease=least).check()
    assert all(decrease(audit, node.gain) >= least for node in audit.splits)
    refused = [gain for gain in map(audit.best_gain, audit.leaves) if gain is not None]
    assert refused and decrease(audit, max(refused)) < least


def test_pruning_keeps_the_subtree_of_least_cost(grow):
    full = grow()
    price = between_two_gains(full)

    def best_subtree(node):
        """The gain net of the price of each added leaf, and the leaves that earn it."""
        if node.children:
            (left, left_leaves), (right, right_leaves) = map(best_subtree, node.children)
            net = decrease(full, node.gain) - price + left + right
            if net > 0:
                return net, left_leaves + right_leaves
        return 0, [node]

    expected = best_subtree(full.root)[1]
    pruned = grow(ccp_alpha=price).check()
    assert 1 < len(expected) < len(full.leaves)
    assert [list(leaf.estimation) for leaf in pruned.leaves] == [
        list(leaf.estimation) for leaf in expected
    ]
