"""Install asbf in .venv, and run examples/quickstart.py there."""

import sys

from environment import install, python

if __name__ == "__main__":
    install()
    sys.exit(python("examples/quickstart.py"))
