from typing import final

from .loss import Loss

@final
class Absolute(Loss): ...
