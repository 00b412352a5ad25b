"""Runs the spikegpd command from this clone, for example: python scripts/run.py demo"""

import sys

from _venv import become, prepare

prepare()
become("-P", "-m", "spikegpd", *sys.argv[1:])
