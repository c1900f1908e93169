from typing import Any, ClassVar

from numpy.typing import ArrayLike

from .._common.aliases import FloatArray

class Loss:
    RULES: ClassVar[tuple[str, ...]]
    name: str
    power: float
    constants: dict[str, float]
    criterion: str
    dimension: float
    is_squared: bool
    takes_steps: bool
    is_robust: bool
    def __init__(self, name: str, power: float, constants: dict[str, Any]) -> None: ...
    def check(self, y: FloatArray) -> None: ...
    def floor(self, y: FloatArray) -> FloatArray: ...
    def as_squares(self, y: FloatArray, predicted: FloatArray) -> tuple[FloatArray, FloatArray]: ...
    def mean_error(
        self, y: ArrayLike, predicted: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float: ...
