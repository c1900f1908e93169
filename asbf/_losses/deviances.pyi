from typing import final

from .loss import Loss

@final
class Tweedie(Loss): ...

@final
class LogLoss(Loss): ...
