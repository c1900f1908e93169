"""What the benchmarks share to present results: Markdown tables, JSON and the environment."""

import json
import os
import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

PACKAGES = ("asbf", "numpy", "scikit-learn", "lightgbm", "catboost", "scikit-learn-intelex", "ydf")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> str:
    """Lay out a table. The first `text_columns` align left, and the others right."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def processor() -> str:
    """Name the processor as precisely as the system allows."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def environment() -> dict[str, str]:
    """Describe the hardware, and give the version of each benchmarked package that is installed."""
    facts = {
        "processor": processor(),
        "cores": str(os.cpu_count()),
        "system": platform.system(),
        "Python": platform.python_version(),
    }
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            facts[package] = metadata.version(package)
    if "ASBF_SIMD" in os.environ:
        facts["ASBF_SIMD"] = os.environ["ASBF_SIMD"]
    return facts


def print_environment() -> None:
    """Print `environment` on one line."""
    print("; ".join(f"{name}: {value}" for name, value in environment().items()))


def save_json(path: Path, results: Any) -> None:
    """Write the results, with the environment that they were measured in."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"environment": environment(), "results": results}, indent=1) + "\n")
