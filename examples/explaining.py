"""Explain a default forest with the plots of shap: every column, and then one of them."""

import matplotlib.pyplot as plt
import shap
from sklearn.datasets import load_diabetes

from asbf import ASBFRegressor, TreeExplainer

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
forest = ASBFRegressor(random_state=0).fit(X, y)
explanation = TreeExplainer(forest)(X)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
shap.plots.beeswarm(explanation, max_display=8, ax=left, plot_size=None, show=False)
shap.plots.scatter(explanation[:, "bmi"], color=explanation[:, "bp"], ax=right, show=False)
figure.savefig("explaining.png")
print("Wrote explaining.png")
