"""The audit can fail: it rejects a tree that was grown under other rules than it is told."""

import pytest
from audit import Audit, AuditedTree
from tables import make_table

RULES = dict(degree=1, ridge=3.0, min_samples_leaf=3, max_features=1, alpha=0.2, clip=False)


@pytest.mark.parametrize(
    ("grown", "told", "check"),
    [
        (dict(alpha=0.0), dict(alpha=0.2), "check_cuts"),
        (dict(alpha=0.5), dict(alpha=0.2), "check_cuts"),
        (dict(splitter="random"), dict(splitter="best"), "check_cuts"),
        (dict(ridge=30.0), dict(ridge=3.0), "check_cuts"),
        (dict(ridge=3.01), dict(ridge=3.0), "check_leaves"),
        (dict(max_depth=3), dict(max_depth=None), "check_stopping"),
        (dict(honest_fraction=0.6), dict(honest_fraction=0.5), "check_samples"),
        (dict(balanced=False), dict(balanced=True), "check_directions"),
        (dict(balanced=False, max_features=2), dict(balanced=True), "check_windows"),
    ],
)
def test_the_audit_rejects_other_rules(grown, told, check):
    X, y = make_table(200)
    tree = AuditedTree(random_state=0, **(RULES | grown)).fit(X, y)
    audit = Audit(tree.set_params(**told), X, y)
    with pytest.raises(AssertionError):
        getattr(audit, check)()
