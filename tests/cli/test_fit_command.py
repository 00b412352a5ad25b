import re
from pathlib import Path

import numpy as np
import pytest
from helpers import RAW

import spikegpd
from spikegpd import GEGPD


def test_a_column_of_numbers(command):
    np.savetxt("losses.txt", GEGPD(2, 1, 5, 0.5).rvs(10_000, 0))
    status, out, _ = command("fit", "losses.txt", "--plot", "fit.png")
    assert status == 0
    for name in ("G-E-GPD", "Hill", "QQ", "GPD by PWM", "GPD by ML"):
        assert float(re.search(rf"{name} +(\S+)", out)[1]) == pytest.approx(0.5, abs=0.12)
    assert Path("fit.png").read_bytes()[1:4] == b"PNG"


def test_both_sides_of_a_channel(command, raw_file):
    assert "--channels" in command("fit", raw_file, *RAW)[2]
    out = command("fit", raw_file, *RAW, "--channels", "1", "--two-sided")[1]
    assert float(re.search(r"Mode ([\d.]+)", out)[1]) == pytest.approx(2048, abs=8)
    assert out.count("Hill") == 2


def test_blank_lines_are_left_out(command, tmp_path):
    lines = list(map(str, spikegpd.GEGPD(2, 1, 5, 0.5).rvs(1000, 0)))
    (tmp_path / "whole.txt").write_text("\n".join(lines) + "\n")
    (tmp_path / "blanks.txt").write_text("\n".join([*lines[:9], "", *lines[9:], "", ""]))
    assert command("fit", "blanks.txt")[:2] == (0, command("fit", "whole.txt")[1])
