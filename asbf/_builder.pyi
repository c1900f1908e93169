from typing import Any, final

from ._leaves import LeafFitter
from ._splitter import Splitter
from ._validation import FloatArray

@final
class Builder:
    def __init__(
        self,
        sampling: dict[str, Any],
        splitter: Splitter,
        weights: FloatArray | None,
        leaf_fitter: LeafFitter | None,
    ) -> None: ...
    def build(self, seed: int) -> dict[str, Any]: ...
