from typing import final

from .criterion import SumCriterion

@final
class Deviance(SumCriterion): ...
