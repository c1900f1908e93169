"""Fit one curve with leaves of degree 0, 1 and 2."""

import matplotlib.pyplot as plt
import numpy as np

from asbf import ASBFRegressor


def curve(x):
    return np.sin(2 * np.pi * x) + x


rng = np.random.default_rng(0)
x = rng.uniform(size=400)
y = curve(x) + 0.2 * rng.normal(size=len(x))
grid = np.linspace(0, 1, 1000)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
for degree, ax in enumerate(axes):
    # Large leaves fitted by plain least squares, so that each piece is easy to see.
    forest = ASBFRegressor(degree=degree, min_samples_leaf=50, ridge=0, random_state=0)
    forest.fit(x[:, None], y)
    prediction = forest.predict(grid[:, None])
    one_tree = forest.estimators_[0].predict(grid[:, None])
    rmse = np.sqrt(np.mean((prediction - curve(grid)) ** 2))

    ax.plot(x, y, ".", color="0.8", markersize=3)
    ax.plot(grid, curve(grid), "k--", linewidth=1, label="truth")
    ax.plot(grid, one_tree, color="tab:orange", label="one tree")
    ax.plot(grid, prediction, color="tab:blue", label="forest")
    ax.set(title=f"degree={degree}: RMSE {rmse:.3f}", xlabel="x")
axes[0].set_ylabel("y")
axes[0].legend(loc="lower left")
figure.savefig("degrees.png")
print("Wrote degrees.png")
