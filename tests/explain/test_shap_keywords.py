"""TreeExplainer honours each of shap's keywords, or refuses it by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest
from scipy.special import logit

from asbf import ASBFClassifier, TreeExplainer


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("with_data", [False, True])
def test_log_odds_add_up(table, n_classes, with_data):
    X, y = table
    model = ASBFClassifier(5, random_state=0).fit(X, np.digitize(y, [0, 1][: n_classes - 1]))
    explainer = TreeExplainer(model, X[:9] if with_data else None, model_output="log_odds")
    totals = explainer.shap_values(X[:6]).sum(axis=1) + explainer.expected_value
    assert_allclose(totals, logit(model.predict_proba(X[:6])), atol=1e-8)


def test_keywords_are_honoured_or_refused(table):
    X, y = table
    model = forest(n_estimators=3).fit(X, y)
    named = TreeExplainer(
        model, feature_perturbation="tree_path_dependent", feature_names=[*"abcde"]
    )
    unchecked = named.shap_values(X[:3], check_additivity=False)
    assert_array_equal(unchecked, TreeExplainer(model).shap_values(X[:3]))
    for name, value in [
        ("model_output", "log_odds"),
        ("feature_perturbation", "interventional"),
        ("feature_names", ["a"]),
    ]:
        with pytest.raises(ValueError, match=name):
            TreeExplainer(model, **{name: value})
    for name, value in ("tree_limit", 2), ("approximate", True), ("y", y[:3]):
        with pytest.raises(ValueError, match=f"Leave {name} out"):
            named.shap_values(X[:3], **{name: value})
    pytest.importorskip("shap")
    assert named(X[:3]).feature_names == [*"abcde"]


def test_plots_draw_dates_and_gaps(frame):
    pytest.importorskip("matplotlib").use("agg")
    shap, pyplot = pytest.importorskip("shap"), pytest.importorskip("matplotlib.pyplot")
    X, y = frame
    X = X.assign(area=X["area"].astype("Float64"))
    values = TreeExplainer(forest(n_estimators=3).fit(X, y))(X[:40])
    row = int(X["town"].isna().argmax())
    shap.plots.waterfall(values[row], show=False)
    ticks = " ".join(tick.get_text() for tick in pyplot.gcf().axes[0].get_yticklabels())
    assert "missing = town" in ticks and "2024" in ticks
    for plot in shap.plots.beeswarm, shap.plots.bar, shap.plots.heatmap:
        pyplot.close("all")
        plot(values, show=False)
        assert pyplot.gcf().axes[0].has_data()
    pyplot.close("all")
