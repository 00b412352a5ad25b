"""The least that any detector must do, as a bare loop in C.

From int16 in memory: a third-order band-pass forward and backward, the energy, and a count beyond a
threshold. It reads no file, overlaps no blocks, fits nothing and finds no peaks. It needs `cc`.
"""

from __future__ import annotations

import ctypes
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.signal import butter

SOURCE = """
enum { BLOCK = 1000, CHANNELS = 64 };

static inline float band_pass(float x, float state[restrict 6][CHANNELS], int c,
                              const float k[restrict 3][6]) {
    for (int s = 0; s < 3; s++) {
        float y = k[s][0] * x + state[2 * s][c];
        state[2 * s][c] = k[s][1] * x - k[s][4] * y + state[2 * s + 1][c];
        state[2 * s + 1][c] = k[s][2] * x - k[s][5] * y;
        x = y;
    }
    return x;
}

float scan(const short samples[restrict][CHANNELS], long n, const float k[restrict 3][6]) {
    float block[BLOCK][CHANNELS], forward[6][CHANNELS] = {0}, backward[6][CHANNELS] = {0};
    float total[CHANNELS] = {0}, sum = 0;
    for (long start = 0; start + BLOCK <= n; start += BLOCK) {
        for (int t = 0; t < BLOCK; t++)
            for (int c = 0; c < CHANNELS; c++) block[t][c] = band_pass(samples[start + t][c], forward, c, k);
        for (int t = BLOCK - 1; t >= 0; t--)
            for (int c = 0; c < CHANNELS; c++) {
                float y = band_pass(block[t][c], backward, c, k);
                total[c] += y * y + (y * y > 1e4f);
            }
    }
    for (int c = 0; c < CHANNELS; c++) sum += total[c];
    return sum;
}
"""


def bare_loop() -> float:
    """Millions of samples a second on two threads, best of three."""
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder) / "limit.so")
        flags = ["-O3", "-march=native", "-shared", "-fPIC", "-xc", "-", "-o", library]
        subprocess.run(["cc", *flags], input=SOURCE, text=True, check=True)
        scan = ctypes.CDLL(library).scan
    sections = butter(3, (200, 3000), "band", fs=30_000, output="sos").astype("float32")
    halves, seconds = np.random.default_rng(0).integers(-99, 99, (2, 1_800_000, 64), "int16"), []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(3):
            start = time.perf_counter()
            list(pool.map(lambda x: scan(x.ctypes, ctypes.c_long(len(x)), sections.ctypes), halves))
            seconds.append(time.perf_counter() - start)
    return halves.size / min(seconds) / 1e6
