"""Draw the leaves of three trees on a square: random directions, balanced, and adaptive too."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle

from asbf import ASBFTreeRegressor


def cells(nodes, node=0, low=(0.0, 0.0), high=(1.0, 1.0)):
    """Yield the lower and upper corner of each leaf under a node."""
    if nodes.children_left[node] == -1:
        yield np.array(low), np.array(high)
        return
    left_high, right_low = list(high), list(low)
    left_high[nodes.feature[node]] = right_low[nodes.feature[node]] = nodes.threshold[node]
    yield from cells(nodes, nodes.children_left[node], low, left_high)
    yield from cells(nodes, nodes.children_right[node], right_low, high)


rng = np.random.default_rng(0)
X = rng.uniform(size=(4096, 2))
y = np.exp(-30 * ((X - 0.7) ** 2).sum(axis=1)) + 0.02 * rng.normal(size=len(X))

shared = {"degree": 0, "max_features": 1, "honest_fraction": 0.5, "min_samples_leaf": 24}
trees = {
    "balanced=False, alpha=0.5": ASBFTreeRegressor(balanced=False, alpha=0.5, **shared),
    "balanced=True, alpha=0.5": ASBFTreeRegressor(balanced=True, alpha=0.5, **shared),
    "balanced=True, alpha=0.25": ASBFTreeRegressor(balanced=True, alpha=0.25, **shared),
}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
for ax, (title, tree) in zip(axes, trees.items(), strict=True):
    leaves = list(cells(tree.set_params(random_state=0).fit(X, y).tree_))
    boxes = [Rectangle(low, *(high - low)) for low, high in leaves]
    shading = PatchCollection(boxes, cmap="Oranges", edgecolor="0.2", linewidth=0.6)
    shading.set_clim(0.1, 0.6)
    shading.set_array([np.linalg.norm(high - low) for low, high in leaves])
    ax.add_collection(shading)
    ax.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="$x_1$")
    ax.plot(0.7, 0.7, "+", color="tab:blue", markersize=12, markeredgewidth=2)
axes[0].set_ylabel("$x_2$")
figure.colorbar(shading, ax=axes, label="Diameter of the leaf", shrink=0.8)
figure.savefig("partitions.png")
print("Wrote partitions.png")
