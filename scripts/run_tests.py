"""Runs the tests; arguments go to pytest. SPIKEGPD_DATA names the folder of real recordings."""

import os
import sys
from pathlib import Path

from _venv import ROOT, become, prepare

prepare("dev,all")
if folder := os.environ.get("SPIKEGPD_DATA"):
    os.environ["SPIKEGPD_DATA"] = str(Path(folder).resolve())
os.chdir(ROOT)
become("-m", "pytest", "--numprocesses", "auto", "--maxprocesses", "4", *sys.argv[1:])
