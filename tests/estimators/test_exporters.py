"""scikit-learn's tree exporters draw our trees, and warn about what they leave out."""

import re
import warnings

import pytest
from numpy.testing import assert_allclose
from sklearn.tree import export_graphviz, export_text, plot_tree
from tables import make_table

from asbf import ASBFRegressor

NAMES = ["north", "east", "south", "west"]


def as_text(tree):
    return export_text(tree, feature_names=NAMES, decimals=3)


def as_graphviz(tree):
    return export_graphviz(tree, feature_names=NAMES, filled=True)


def as_plot(tree):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    pytest.importorskip("matplotlib.backends.backend_agg").FigureCanvasAgg(figure)
    boxes = plot_tree(tree, feature_names=NAMES, filled=True, ax=figure.subplots())
    return "\n".join(box.get_text() for box in boxes)


each_exporter = pytest.mark.parametrize("export", [as_text, as_graphviz, as_plot])


def first_tree(outputs=1, **params):
    forest = ASBFRegressor(n_estimators=1, max_depth=2, random_state=0, **params)
    return forest.fit(*make_table(outputs=outputs)).estimators_[0]


def assert_shows(text, tree):
    arrays = tree.tree_
    is_split = arrays.children_left >= 0
    shown = sorted((name, float(at)) for name, at in re.findall(r"(\w+) <= (-?[\d.]+)", text))
    splits = zip(arrays.feature[is_split], arrays.threshold[is_split], strict=True)
    assert shown == sorted((NAMES[feature], round(at, 3)) for feature, at in splits)
    numbers = {float(number) for number in re.findall(r"-?\d+\.\d+", text)}
    for value in arrays.value[~is_split].ravel():
        assert_allclose(min(numbers, key=lambda number: abs(number - value)), value, atol=5e-4)


@each_exporter
@pytest.mark.parametrize("outputs", [1, 2])
def test_constant_leaves_are_shown_without_a_warning(export, outputs):
    tree = first_tree(outputs, degree=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_shows(export(tree), tree)


@each_exporter
def test_linear_leaves_are_shown_with_a_warning_that_values_are_means(export):
    tree = first_tree()
    with pytest.warns(UserWarning, match="only the mean.*leaf_polynomial"):
        assert_shows(export(tree), tree)


@each_exporter
def test_the_warning_comes_once_and_points_at_the_caller(export):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        export(first_tree())
    assert [w.filename for w in caught if "only the mean" in str(w.message)] == [__file__]
