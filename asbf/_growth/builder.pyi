from typing import Any, final

from .._common.aliases import FloatArray, Matrix
from .._common.nodes import Explained, Nodes
from .._input.groups import Groups
from .._polynomial.record import Polynomials
from .._splitter import Splitter
from .leaves import Leaves

@final
class Builder:
    def __init__(
        self,
        sampling: dict[str, Any],
        splitter: Splitter,
        X: Matrix,
        weights: FloatArray | None,
        groups: Groups | None,
        leaves: Leaves,
    ) -> None: ...
    def build(self, seed: int) -> tuple[Nodes, Explained, Polynomials | None]: ...
