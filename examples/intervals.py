"""Draw intervals for a new y and for its mean, where the noise grows with x."""

import matplotlib.pyplot as plt
import numpy as np

from asbf import ASBFRegressor

rng = np.random.default_rng(0)


def curve(x):
    return np.sin(2 * np.pi * x) + x


def draw(n_rows):
    x = rng.uniform(size=n_rows)
    return x[:, None], curve(x) + (0.1 + 0.5 * x) * rng.normal(size=n_rows)


X, y = draw(1500)
X_new, y_new = draw(2000)
forest = ASBFRegressor(min_samples_leaf=40, inference=True, random_state=0).fit(X, y)
low, high = forest.prediction_interval(X_new, confidence_level=0.9)
coverage = np.mean((low <= y_new) & (y_new <= high))

grid = np.linspace(0, 1, 300)[:, None]
bands = {
    f"prediction_interval at 90%: holds {coverage:.0%} of new y": forest.prediction_interval,
    "confidence_interval at 90%, for the mean": forest.confidence_interval,
}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), sharey=True, layout="constrained")
for ax, (title, interval) in zip(axes, bands.items(), strict=True):
    ax.plot(X, y, ".", color="0.75", markersize=2, zorder=0)
    ax.fill_between(grid[:, 0], *interval(grid, confidence_level=0.9), alpha=0.3, label="interval")
    ax.plot(grid, forest.predict(grid), label="forest")
    ax.plot(grid, curve(grid), "k--", linewidth=1, label="true mean")
    ax.set(title=title, xlabel="x")
axes[0].set_ylabel("y")
axes[0].legend(loc="lower left")
figure.savefig("intervals.png")
print("Wrote intervals.png")
