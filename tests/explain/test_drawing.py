"""A tree's text and Graphviz forms."""

import numpy as np
import pytest

from asbf import ASBFClassifier, ASBFTreeRegressor

pd = pytest.importorskip("pandas")
X = pd.DataFrame({"town": ["Bonn", 'Gr"az', "Ulm", "Zug"] * 100, "area": np.arange(400.0)})
y = 1000 * X["town"].isin(['Gr"az', "Zug"]) + 0.5 * X["area"]


def test_a_stump_shows_its_cut_and_its_leaves():
    tree = ASBFTreeRegressor(degree=0, max_depth=1, random_state=0).fit(X, y)
    lines = tree.to_text().splitlines()
    assert len(lines) == 6 and lines[0].startswith("+- town in {") and "town not in {" in lines[3]
    listed = X["town"].map(lambda town: town in lines[0])
    assert listed.sum() == 200 and set(tree.apply(X[listed])) == {1}
    assert f"{tree.predict(X[listed])[0]:.4g}" in lines[2]


def test_slopes_are_shown_and_quotes_are_escaped():
    tree = ASBFTreeRegressor(min_samples_leaf=400, random_state=0).fit(X, y)
    assert "area" in tree.to_text()
    graph = tree.to_graphviz()
    assert graph.startswith("digraph") and "area" in graph and 'Gr\\"az' in graph


def test_a_depth_limits_the_picture():
    tree = ASBFClassifier(1, random_state=0).fit(X, np.arange(400) // 7 % 2)[0]
    assert tree.to_graphviz(max_depth=1).count("->") == 2
    assert tree.to_graphviz(max_depth=None).count("->") == tree.tree_.node_count - 1
    assert "cut further" in tree.to_text(max_depth=1)
