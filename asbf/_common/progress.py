"""Progress bars."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from tqdm import tqdm

Advance: TypeAlias = Callable[..., object]  # records so many finished steps, or one


def unseen(n_steps: int = 1) -> None:
    """Stand in for a bar."""


@contextmanager
def progress(n_steps: int, label: str, is_shown: bool) -> Iterator[Advance]:
    """Yield the function that moves a bar. Even a disabled tqdm would start a thread."""
    if not is_shown:
        yield unseen
        return
    with tqdm(total=n_steps, desc=label) as bar:
        yield bar.update
