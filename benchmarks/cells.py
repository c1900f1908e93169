"""Results that are saved as they come: one JSON line for each cell of an experiment's grid."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any


def load_cells(store: Path) -> dict[Any, dict[str, float]]:
    """Return the results by cell."""
    if not store.exists():
        return {}
    text = store.read_text()
    whole = text[: text.rfind("\n") + 1]
    if whole != text:  # a run was killed in the middle of a line
        store.write_text(whole)
    return {tuple(cell): result for cell, result in map(json.loads, whole.splitlines())}
