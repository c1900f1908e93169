"""A progress bar with the time left, on standard error."""

from __future__ import annotations

import sys
import time

_WIDTH = 24
_REDRAW_SECONDS = 0.1


class Progress:
    """Counts finished steps within a ``with`` block. It shows nothing unless ``enabled``."""

    def __init__(self, total: int, label: str, enabled: bool) -> None:
        self.total, self.label, self.enabled = total, label, bool(enabled)
        self.done = 0
        self.started = self.drawn = time.monotonic()

    def __enter__(self) -> Progress:
        self._draw()
        return self

    def __exit__(self, *error: object) -> None:
        self._draw(end="\n")

    def advance(self, steps: int = 1) -> None:
        """Record that more steps have finished."""
        self.done += steps
        if time.monotonic() - self.drawn >= _REDRAW_SECONDS:
            self._draw()

    def _draw(self, end: str = "") -> None:
        self.drawn = time.monotonic()
        if not self.enabled:
            return
        share = min(self.done / self.total, 1) if self.total else 1
        spent = self.drawn - self.started
        left = _clock(spent / share - spent) if share else "-:--"
        bar = ("#" * int(share * _WIDTH)).ljust(_WIDTH, ".")
        line = f"{self.label} [{bar}] {self.done}/{self.total}, {_clock(spent)} spent, {left} left"
        print(f"\r{line} ", end=end, file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02d}"
