"""Hold every node of a fitted tree against the brute-force rules in `reference.py`."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import reference
from numpy.testing import assert_allclose
from scipy import sparse

from asbf import ASBFRegressor, ASBFTreeRegressor
from asbf._common.rules import PAPER

# These grow the paper's cuts and leaves under any ridge, as the brute force below knows them.
AuditedForest, AuditedTree = ASBFRegressor._under(PAPER), ASBFTreeRegressor._under(PAPER)

# Gains within this share of a node's loss are equal. The engine and the reference round
# differently, so a gain must be clearly on one side of the line before the audit relies on it.
TIE = 1e-10
SURELY_TIED, SURELY_APART = TIE / 2, TIE * 2


@dataclass
class Offer:
    """The cuts that one feature offers in one node."""

    threshold: np.ndarray
    missing_left: np.ndarray
    smaller_side: np.ndarray
    gain: np.ndarray
    admissible: bool


@dataclass
class Node:
    """A node's rows, and what the reference makes of them."""

    id: int
    depth: int
    estimation: np.ndarray
    splitting: np.ndarray
    path: tuple
    feature: int = -1
    children: list = field(default_factory=list)
    offers: dict = field(default_factory=dict)
    leaf_fit: reference.Polynomial | None = None
    criterion_fit: reference.Polynomial | None = None
    target: np.ndarray | None = None
    loss: float = 0.0
    noise: float = 0.0
    gain: float = 0.0

    def __repr__(self):
        return f"node {self.id} ({len(self.estimation)} + {len(self.splitting)} rows)"


class Audit:
    """A fitted `ASBFTreeRegressor`, its training data, and one check for each rule."""

    def __init__(self, tree, X, y, sample_weight=None):
        self.tree, self.arrays = tree, tree.tree_
        self.is_sparse = sparse.issparse(X)
        self.X = X.toarray() if self.is_sparse else np.asarray(X, dtype=float)
        self.y = np.asarray(y, dtype=float).reshape(len(self.X), -1)
        given = np.ones(len(self.X)) if sample_weight is None else np.asarray(sample_weight, float)
        self.kept = given > 0
        estimation, splitting = tree.estimation_samples_, tree.splitting_samples_
        drawn = np.concatenate([estimation, splitting]) if tree.honest else estimation
        self.weight = given * np.bincount(drawn, minlength=len(given))
        self.uneven = reference.are_uneven(given[self.kept])
        self.z = self._inputs(self.X)
        self.root = Node(0, 0, np.unique(estimation), np.unique(splitting), ())
        self.y_scale = self._output_scales()
        self.nodes = []
        self._descend(self.root, None)

    def check(self):
        """Run every check that applies to any tree."""
        self.check_samples()
        self.check_arrays()
        self.check_stopping()
        self.check_cuts()
        self.check_directions()
        self.check_leaves()
        return self

    @property
    def splits(self):
        return [node for node in self.nodes if node.children]

    @property
    def leaves(self):
        return [node for node in self.nodes if not node.children]

    def check_samples(self):
        estimation, splitting = self.root.estimation, self.root.splitting
        assert self.kept[estimation].all() and self.kept[splitting].all()
        if self.tree.honest:
            assert not np.intersect1d(estimation, splitting).size
            n_rows = len(estimation) + len(splitting)
            assert len(estimation) == max(1, int(self.tree.honest_fraction * n_rows + 1e-9))
        else:
            assert np.array_equal(estimation, splitting)

    def check_arrays(self):
        arrays = self.arrays
        assert sorted(node.id for node in self.nodes) == list(range(arrays.node_count))
        assert arrays.max_depth == max(node.depth for node in self.nodes)
        assert arrays.n_leaves == len(self.leaves)
        counts, weights = arrays.n_node_samples, arrays.weighted_n_node_samples
        total = self.weight[self.root.estimation].sum()
        for node in self.nodes:
            assert counts[node.id] == len(node.estimation) > 0, node
            share = self.weight[node.estimation].sum() / total
            assert abs(weights[node.id] / weights[0] - share) <= 1e-6 * share, node

    def check_stopping(self):
        """A node is split if and only if the limits allow it and some feature has a cut."""
        tree = self.tree
        by_gain = tree.max_leaf_nodes or tree.min_impurity_decrease or tree.ccp_alpha
        for node in self.nodes:
            allowed = len(node.estimation) >= max(2 * self.leaf_size(node), tree.min_samples_split)
            allowed &= tree.max_depth is None or node.depth < tree.max_depth
            allowed &= tree.honest or np.ptp(self.y[node.estimation], axis=0).any()
            if node.children:
                assert allowed, f"{node} should be a leaf"
            elif allowed and not by_gain:
                assert not self.usable_features(node), f"{node} should have been split"

    def check_cuts(self):
        """Each cut is on offer, and no other on its feature or on enough others beats it."""
        n_features = self.X.shape[1]
        for node in self.splits:
            if self.tree.splitter == "random":
                self.position_of_random_cut(node)
                continue
            assert not self.is_beaten(node, node.feature), f"{node} missed its feature's best cut"
            if self.tree.max_features_ > 1:
                better = [j for j in range(n_features) if self.is_beaten(node, j)]
                assert len(better) <= n_features - self.tree.max_features_, (
                    f"{node} took feature {node.feature} over {better}"
                )

    def check_directions(self):
        """With one candidate, the least-split feature is next. With m, none exceeds m a round."""
        tree, n_features = self.tree, self.X.shape[1]
        if not tree.balanced:
            return
        pending = [self.root]
        while pending:
            node = pending.pop()
            # A window without a cut is spent unseen, and the tree no longer shows where rounds
            # begin. With one candidate that is harmless, as such a feature never has a cut
            # again, unless uneven weights let k fall further down.
            if not node.children or self.leaf_size(node) > tree.min_samples_leaf_:
                continue
            usable = self.usable_features(node)
            if tree.max_features_ == 1:
                fewest = min(node.path.count(j) for j in usable)
                assert node.path.count(node.feature) == fewest, f"{node} jumped the queue"
            elif n_features - len(usable) < tree.max_features_:
                this_round = node.path[node.depth - node.depth % n_features :]
                assert this_round.count(node.feature) < tree.max_features_, (
                    f"{node} overused feature {node.feature}"
                )
            else:
                continue
            pending += node.children

    def check_windows(self):
        """Some cyclic order explains each round: every node won a window new to its path.

        This tries all orders, so it is for few features, and for data without ties.
        """
        n_features = self.X.shape[1]
        by_id = {node.id: node for node in self.nodes}
        better = {
            node.id: {j for j in range(n_features) if self.is_beaten(node, j)}
            for node in self.splits
        }

        @cache
        def explains(unused, node_id):
            node = by_id[node_id]
            if not node.children or not unused:
                return True
            return any(
                node.feature in window
                and better[node_id].isdisjoint(window)
                and all(explains(unused - {window}, child.id) for child in node.children)
                for window in unused
            )

        rounds = list(reference.cyclic_windows(n_features, self.tree.max_features_))
        for node in self.splits:
            if node.depth % n_features == 0:
                assert any(explains(frozenset(windows), node.id) for windows in rounds), (
                    f"no rotation explains the round that starts at {node}"
                )

    def check_leaves(self):
        """Predictions equal the reference's leaf fit, at the training rows and away from them."""
        shuffled = np.random.default_rng(0).permuted(self.X, axis=0)
        X = np.vstack([self.X, shuffled])
        z = self._inputs(X)
        query = sparse.csr_array(X) if self.is_sparse else X
        predicted = self.tree.predict(query).reshape(len(X), -1)
        leaf_ids = self.route(X)
        assert np.array_equal(self.tree.apply(query), leaf_ids)
        assert np.isfinite(predicted).all()
        low, high = self.y[self.kept].min(axis=0), self.y[self.kept].max(axis=0)
        unit = np.where(high > low, high - low, 1.0)
        values = self.arrays.value[:, :, 0]
        for node in self.leaves:
            here = leaf_ids == node.id
            y, weights = self.y[node.estimation], self.weight[node.estimation]
            if self.tree.criterion == "absolute_error":
                medians = np.array([reference.weighted_medians(c, weights) for c in y.T])
                value = np.clip(values[node.id], medians[:, 0], medians[:, 1])
            else:
                value = weights @ y / weights.sum()
            assert (np.abs(values[node.id] - value) <= 1e-9 * unit).all(), node
            fit = node.leaf_fit
            expected = fit(z[here]) if fit else np.tile(value, (here.sum(), 1))
            # Normal equations lose digits as the square of the condition number.
            error = (1e-8 + 1e-14 * (fit.condition**2 if fit else 0)) * (
                unit + np.abs(expected - value)
            )
            if self.tree.clip:
                expected = np.clip(expected, low, high)
            assert_allclose((predicted[here] - expected) / error, 0, atol=1, err_msg=str(node))

    def route(self, X):
        """The leaf of each row, from the public arrays alone."""
        leaf_ids = np.zeros(len(X), dtype=int)
        for node in self.splits:
            here = np.flatnonzero(leaf_ids == node.id)
            left = self._goes_left(node, X[here])
            leaf_ids[here] = np.where(left, node.children[0].id, node.children[1].id)
        return leaf_ids

    def leaf_size(self, node):
        k = self.tree.min_samples_leaf_
        return reference.least_leaf_size(k, self.weight[node.estimation]) if self.uneven else k

    def usable_features(self, node):
        return [j for j in range(self.X.shape[1]) if self.offer(node, j).gain.size]

    def best_gain(self, node):
        """The largest gain on offer from any feature, or None where the node cannot be split."""
        gains = [self.offer(node, j).gain.max() for j in self.usable_features(node)]
        return max(gains, default=None)

    def offer(self, node, feature):
        """A feature's admissible cuts or, if ties leave none, its most balanced ones."""
        if feature not in node.offers:
            x = self.X[:, feature]
            threshold, missing_left = reference.all_cuts(
                x[np.concatenate([node.estimation, node.splitting])]
            )
            cuts = threshold[:, None], missing_left[:, None]
            left = reference.goes_left(x[node.estimation], *cuts)
            n, k, n_left = len(node.estimation), self.leaf_size(node), left.sum(axis=1)
            smaller = np.minimum(n_left, n - n_left)
            weights = self.weight[node.estimation]
            lighter = np.minimum(left @ weights, ~left @ weights)
            total = self.weight[self.root.estimation].sum()
            possible = (smaller >= k) & (lighter >= self.tree.min_weight_fraction_leaf * total)
            keep = possible & (smaller >= reference.least_child_size(n, k, self.tree.alpha))
            admissible = keep.any()
            if not admissible:
                keep = possible & (smaller == smaller[possible].max(initial=0))
                # Of two cuts that are equally balanced, a feature offers the lower.
                for end in missing_left, ~missing_left:
                    keep &= ~end | (n_left == n_left[keep & end].min(initial=n))
            threshold, missing_left = threshold[keep], missing_left[keep]
            left = reference.goes_left(x[node.splitting], threshold[:, None], missing_left[:, None])
            gain = self._gains(node, left)
            node.offers[feature] = Offer(threshold, missing_left, smaller[keep], gain, admissible)
        return node.offers[feature]

    def is_beaten(self, node, feature):
        """Whether `feature` offers a cut of more gain, or as much gain and more balance."""
        own, other = self.offer(node, node.feature), self.offer(node, feature)
        taken = self._taken_cut(node)
        lead = other.gain - own.gain[taken]
        more_gain = lead > SURELY_APART * node.loss + node.noise
        # Equality is not transitive, so a rival must also be level with the best of both.
        best = max(own.gain.max(), other.gain.max(initial=0))
        level = other.gain >= best - SURELY_TIED * node.loss + node.noise
        return (more_gain | (level & (other.smaller_side > own.smaller_side[taken]))).any()

    def position_of_random_cut(self, node):
        """Where the threshold lies in the range that the rules allow, from 0 to 1."""
        offer = self.offer(node, node.feature)
        x = self.X[np.concatenate([node.estimation, node.splitting]), node.feature]
        left = reference.goes_left(x, offer.threshold[:, None], offer.missing_left[:, None])
        taken = reference.goes_left(x, *self._cut(node))
        assert (left == taken).all(axis=1).any(), f"{node} took a cut that is not on offer"
        x = self.X[node.estimation, node.feature]
        low = x[x <= offer.threshold.min()].max(initial=-np.inf)
        high = x[x > offer.threshold.max()].min(initial=np.inf)
        with np.errstate(invalid="ignore"):
            return (self._cut(node)[0] - low) / (high - low)

    def _cut(self, node):
        return self.arrays.threshold[node.id], bool(self.arrays.missing_go_to_left[node.id])

    def _goes_left(self, node, X):
        return reference.goes_left(X[:, node.feature], *self._cut(node))

    def _taken_cut(self, node):
        offer = self.offer(node, node.feature)
        threshold, missing_left = self._cut(node)
        rounding = 2 * np.spacing(abs(threshold)) if np.isfinite(threshold) else 0
        same = (threshold - rounding <= offer.threshold) & (offer.threshold <= threshold + rounding)
        if np.isnan(self.X[np.concatenate([node.estimation, node.splitting]), node.feature]).any():
            same &= offer.missing_left == missing_left
        else:
            left, right = (len(child.estimation) for child in node.children)
            assert left == right or missing_left == (left > right), f"{node} misroutes new NaN"
        assert same.any(), f"{node} took a cut that is not on offer"
        return same.argmax()

    def _output_scales(self):
        rows = self.root.splitting
        if self.y.shape[1] == 1 or not len(rows):
            return 1.0
        return np.where(np.ptp(self.y[rows], axis=0) > 0, self.y[rows].std(axis=0), np.inf)

    def _inputs(self, X):
        """With degree="auto" a tree may choose among the inputs. test_screening.py checks how."""
        z = reference.polynomial_inputs(self.X[self.kept], X)
        return z[:, self.arrays.polynomials.inputs] if self.tree.degree == "auto" else z

    def _gains(self, node, left):
        if not node.loss or not len(left):
            return np.zeros(len(left))
        return reference.gains(self.tree.criterion, node.target, self.weight[node.splitting], left)

    def _fit(self, rows, parent):
        degree, ridge = self.tree.degree_, self.tree.ridge
        if not degree or not len(rows):
            return None
        data = self.z[rows], self.y[rows], self.weight[rows]
        if ridge == 0:
            return reference.plain_fit(*data, degree)
        return reference.shrunk_fit(*data, degree, ridge, parent)

    def _set_target(self, node):
        rows, criterion = node.splitting, self.tree.criterion
        node.target = self.y[rows] / self.y_scale
        if not len(rows) or not np.ptp(node.target, axis=0).any() and not node.criterion_fit:
            return
        weights = self.weight[rows][None]
        node.loss = reference.losses(criterion, node.target, weights)[0]
        if node.criterion_fit:
            spread = node.loss
            node.target = (self.y[rows] - node.criterion_fit(self.z[rows])) / self.y_scale
            node.loss = reference.losses(criterion, node.target, weights)[0]
            size = np.abs(self.y / self.y_scale).max() ** 2 * weights.sum()
            if node.loss <= 1e-22 * spread + 1e-28 * size:
                node.loss = 0.0  # An exact fit: what is left is rounding, and every cut ties.
            rounding = 1e-14 * node.criterion_fit.condition**2
            node.noise = rounding * np.sqrt(node.loss * spread)
            if 0 < node.loss <= 1e-16 * spread:
                node.noise = np.inf  # So nearly exact that it may be taken either way.

    def _descend(self, node, parent):
        self.nodes.append(node)
        assert len(node.estimation), f"{node} is empty"
        node.leaf_fit = self._fit(node.estimation, parent and parent.leaf_fit)
        node.criterion_fit = self._fit(node.splitting, parent and parent.criterion_fit)
        self._set_target(node)
        ids = self.arrays.children_left[node.id], self.arrays.children_right[node.id]
        if ids == (-1, -1):
            return
        node.feature = int(self.arrays.feature[node.id])
        in_left = self._goes_left(node, self.X)
        node.gain = self._gains(node, in_left[None, node.splitting])[0]
        for child_id, side in zip(ids, (in_left, ~in_left), strict=True):
            rows = (rows[side[rows]] for rows in (node.estimation, node.splitting))
            child = Node(int(child_id), node.depth + 1, *rows, (*node.path, node.feature))
            node.children.append(child)
            self._descend(child, node)
