from .._common.settings import Settings
from .partitioner import Partitioner

class Balance:
    def __init__(self, settings: Settings, partitioner: Partitioner) -> None: ...
