"""What the polynomial trees of one fit share, and each thread's criterion and leaves."""

from __future__ import annotations

from .._common.aliases import Matrix
from .._common.runtime import Watch
from .._criteria.criterion import Criterion
from .._criteria.evidence import Evidence
from .._criteria.residual import PolynomialResidual
from .._criteria.trend import PartialTrend
from .._input.training_data import TrainingData
from .._polynomial.basis import Basis, tabulate
from .._polynomial.design import Design
from .._polynomial.fitters import make_fitter
from .._polynomial.screening import DenseScreen, Screen, SparseScreen
from .._polynomial.sparse_inputs import sparse_inputs
from .._polynomial.targets import TargetSource
from .leaves import Leaves
from .plan import Plan
from .polynomial_leaves import AdaptiveLeaves, PolynomialLeaves


class PolynomialParts:
    """Worked out once per fit. ``make`` is called once per thread."""

    def __init__(self, X: Matrix, data: TrainingData, plan: Plan, design: Design) -> None:
        self.X, self.data, self.plan, self.design = X, data, plan, design
        y, adaptive = data.scaled_y, plan.settings["adaptive"]
        self.targets = TargetSource(y) if adaptive and plan.clip else None
        self.sparse_inputs = sparse_inputs(design, X) if plan.screened else None
        self.table = None
        # One table serves all trees, unless they may differ in their inputs or tame a target.
        may_tame = self.targets is not None and (
            plan.sampling.leaves_rows_out or self.targets.whole.y is not y
        )
        if not (plan.screened or may_tame):
            self.table = tabulate(design, X, y)

    def make(self, watch: Watch) -> tuple[Criterion, Evidence, Leaves]:
        """Return the parts of one builder."""
        settings, design = self.plan.settings, self.design
        y, scale, adaptive = self.data.scaled_y, self.data.scale, settings["adaptive"]
        degree, n_inputs = settings["degree"], settings["n_inputs"]
        basis = Basis(design, self.X, y, degree, n_inputs, adaptive, self.table)
        fitter, screen = make_fitter(basis, settings["ridge"], watch), self._screen(basis, watch)
        if not adaptive:
            residual = PolynomialResidual(settings, y, scale, fitter)
            leaves = PolynomialLeaves(residual, screen, design, scale, watch)
            return residual, Evidence(residual, self.X.shape[1]), leaves
        trend = PartialTrend(settings, y, scale, fitter)
        evidence, n_labels = Evidence(trend, self.X.shape[1]), self.data.schema.n_categories
        leaves = AdaptiveLeaves(
            trend, screen, design, scale, watch, evidence, n_labels, self.targets
        )
        return trend, evidence, leaves

    def _screen(self, basis: Basis, watch: Watch) -> Screen | None:
        if self.sparse_inputs is not None:
            return SparseScreen(basis, watch, self.sparse_inputs)
        return DenseScreen(basis, watch) if self.plan.screened else None
