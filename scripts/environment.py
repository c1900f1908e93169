"""Keep a virtual environment in .venv, with this clone installed in it as an editable package."""

from __future__ import annotations

import hashlib
import json
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "asbf-install.json"

# A change to any of these calls for a new build. Compiled modules are here because they may be
# deleted, or built again with other settings.
BUILD_FILES = (
    "pyproject.toml",
    "setup.py",
    "asbf/**/*.pyx",
    "asbf/**/*.px[di]",
    "asbf/_kernels/*.[ch]",
    "asbf/**/*.so",
    "asbf/**/*.pyd",
)


def fingerprint() -> str:
    """Hash the build's inputs and outputs."""
    digest = hashlib.sha256(os.environ.get("ASBF_BOUNDSCHECK", "").encode())
    for pattern in BUILD_FILES:
        for path in sorted(ROOT.glob(pattern)):
            digest.update(bytes(path) + path.read_bytes())
    return digest.hexdigest()


def install(*extras: str) -> None:
    """Make the environment, and install asbf and these extras, as far as they are out of date."""
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit("asbf needs Python 3.10 or later.")
    if PYTHON.exists() and STAMP.exists():
        installed = json.loads(STAMP.read_text())
    else:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        installed = {"fingerprint": None, "extras": []}

    wanted = sorted({*extras, *installed["extras"]})
    if installed["fingerprint"] != fingerprint():
        print(f"Compiling asbf and installing it in {VENV}. This takes a few minutes.", flush=True)
        if pip_install("--editable", f".[{','.join(wanted)}]" if wanted else "."):
            sys.exit("The installation failed. It needs a C compiler, and Python with its headers.")
    elif wanted != installed["extras"]:
        # Asking pip for ".[extra]" would compile everything again.
        print(f"Installing the extras {', '.join(wanted)} in {VENV}.", flush=True)
        if pip_install(*requirements(wanted)):
            sys.exit("The installation failed.")
    STAMP.write_text(json.dumps({"fingerprint": fingerprint(), "extras": wanted}))


def requirements(extras: list[str]) -> list[str]:
    """List what the installed asbf needs with these extras, in a form that pip takes alone."""
    query = "from importlib.metadata import requires; print(*requires('asbf'), sep='\\n')"
    listed = subprocess.check_output([PYTHON, "-c", query], cwd=VENV, text=True)
    for extra in extras:
        # A marker that always holds, as it may be one part of a longer condition.
        listed = listed.replace(f'extra == "{extra}"', 'python_version >= "3"')
    return [line for line in listed.splitlines() if "extra ==" not in line]


def pip_install(*arguments: str) -> int:
    """Run the environment's pip, and give its exit status."""
    return python("-m", "pip", "install", "--quiet", "--no-compile", *arguments)


def python(*arguments: str) -> int:
    """Run the environment's Python in the root of the clone, and give its exit status."""
    return subprocess.call([PYTHON, *arguments], cwd=ROOT)
