"""Keep a virtual environment in .venv, with this clone installed in it as an editable package."""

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
    "asbf/*.pyx",
    "asbf/*.px[di]",
    "asbf/kernels/*.[ch]",
    "asbf/*.so",
    "asbf/*.pyd",
)


def fingerprint() -> str:
    """Hash the build's inputs and outputs."""
    digest = hashlib.sha256(os.environ.get("ASBF_BOUNDSCHECK", "").encode())
    for pattern in BUILD_FILES:
        for path in sorted(ROOT.glob(pattern)):
            digest.update(bytes(path) + path.read_bytes())
    return digest.hexdigest()


def install(*extras: str) -> None:
    """Make the environment and install asbf with these extras, unless that is up to date."""
    if PYTHON.exists() and STAMP.exists():
        installed = json.loads(STAMP.read_text())
        if installed["fingerprint"] == fingerprint() and set(extras) <= set(installed["extras"]):
            return
        extras = tuple(sorted({*extras, *installed["extras"]}))
    else:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")

    print(f"Compiling asbf and installing it in {VENV}. This takes a few minutes.", flush=True)
    target = f".[{','.join(extras)}]" if extras else "."
    if python("-m", "pip", "install", "--quiet", "--no-compile", "--editable", target):
        sys.exit("The installation failed. It needs a C compiler, and Python with its headers.")
    STAMP.write_text(json.dumps({"fingerprint": fingerprint(), "extras": extras}))


def python(*arguments: str) -> int:
    """Run the environment's Python in the root of the clone, and give its exit status."""
    return subprocess.call([PYTHON, *arguments], cwd=ROOT)
