from typing import final

from .criterion import Criterion

@final
class Usage:
    def __init__(self, criterion: Criterion, n_features: int) -> None: ...
