from threading import Event
from typing import final

class Stopped(Exception): ...

@final
class Watch:
    def __init__(self, stop: Event | None = None) -> None: ...
