from typing import final

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .._common.runtime import Watch
from .._criteria.evidence import Evidence
from .._criteria.residual import PolynomialResidual
from .._criteria.trend import PartialTrend
from .._polynomial.design import Design
from .._polynomial.screening import Screen
from .._polynomial.targets import TargetSource
from .leaves import Leaves

class PolynomialLeaves(Leaves):
    def __init__(
        self,
        criterion: PolynomialResidual,
        screen: Screen | None,
        design: Design,
        scale: FloatArray,
        watch: Watch,
    ) -> None: ...

@final
class AdaptiveLeaves(PolynomialLeaves):
    def __init__(
        self,
        criterion: PartialTrend,
        screen: Screen | None,
        design: Design,
        scale: FloatArray,
        watch: Watch,
        evidence: Evidence,
        n_labels: NDArray[np.intp],
        leaf_targets: TargetSource | None,
    ) -> None: ...
