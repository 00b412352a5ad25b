"""Lets `python -m spikegpd` stand for the command."""

import sys

from spikegpd.cli import main

if __name__ == "__main__":
    sys.exit(main())
